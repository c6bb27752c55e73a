"""Solvers of design requests, one module per kind."""
