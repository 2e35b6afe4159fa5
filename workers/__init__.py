"""The Celery worker. `celery -A workers` and the three public tasks are public; the modules are internal."""

from workers.app import app as celery

__all__ = ["celery"]
