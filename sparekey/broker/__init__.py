"""Redis: where it is, and what travels through it."""
