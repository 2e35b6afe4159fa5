"""Hashing, and the rules for a new password."""
