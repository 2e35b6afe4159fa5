"""Rendering, MIME, DKIM and SMTP. Nothing here knows of the database."""
