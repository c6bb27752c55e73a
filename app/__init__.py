"""The Simtell server. Internal: the HTTP API, the command line and the `simtell` client are what is offered."""
