"""Connections and transactions, for our own database and for an app's."""

from sparekey.database.engine import Database, chunks

__all__ = ["Database", "chunks"]
