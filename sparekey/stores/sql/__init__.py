"""The store that works on an app's own tables, in SQLite, PostgreSQL or MySQL."""
