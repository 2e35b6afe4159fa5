"""The JSON routes. Each only translates to and from a flow."""
