"""The Simtell server. Internal: the HTTP API, the command line and the `simtell` client are what is offered."""

VERSION = "0.1.0"
