"""What we keep in our own database beside the accounts, one module a table."""
