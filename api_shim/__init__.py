"""The HTTP shim: parse, limit, authenticate, enqueue, answer. Internal."""
