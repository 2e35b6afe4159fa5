"""The shim's client of the broker."""
