"""For a stock Celery worker: `celery -A closebell worker`."""

from workers.celery import app

__all__ = ["app"]
