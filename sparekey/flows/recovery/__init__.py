"""The ways back into an account that Sparekey keeps itself: a recovery address, and a saved code."""
