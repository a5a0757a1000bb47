"""The Celery app, its tasks, and the process that does their work."""
