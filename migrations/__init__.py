"""Alembic's migrations, installed as `dastore_migrations`."""
