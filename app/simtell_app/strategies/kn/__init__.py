"""Selection of the best among a short list of scenarios, with no model."""

from simtell_app.strategies.kn.strategy import KnStrategy

__all__ = ["KnStrategy"]
