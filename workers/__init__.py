"""The Celery worker: thin tasks over the flows, and the sweep. Internal."""
