"""The Celery worker, and the reconciler that repairs what the queue loses."""
