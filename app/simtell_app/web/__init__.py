"""The dashboard: a page with no data in it, and the scripts that fill it from the API."""
