"""Requests for designs, one module per kind."""
