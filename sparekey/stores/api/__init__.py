"""Accounts behind an app's own HTTP API, which a preset describes."""
