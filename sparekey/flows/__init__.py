"""Each flow, written once. It takes the services and an origin, and returns a named outcome."""
