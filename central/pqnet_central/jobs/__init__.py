"""The weekly jobs: what is due is asked of PostgreSQL, and Celery workers do it."""
