"""The stores that keep accounts in a file."""
