"""SQL: the engine, which an app's database uses too, our schema, and a module for each of our tables."""

from sparekey.storage.engine import Database, chunks

__all__ = ["Database", "chunks"]
