"""Mail, from a row of the outbox to the relay."""
