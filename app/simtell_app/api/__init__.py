"""The HTTP routes: thin doors to the service."""
