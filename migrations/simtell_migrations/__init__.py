"""Alembic migrations of the database. Internal."""
