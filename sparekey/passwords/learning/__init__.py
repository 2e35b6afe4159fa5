"""Learns how an app makes its hashes, from one stored hash and its password."""
