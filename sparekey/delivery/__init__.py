"""Draining the outbox: mail to the relay, and events to hooks."""
