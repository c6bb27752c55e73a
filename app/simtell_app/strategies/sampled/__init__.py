"""`auto` where the points are too many to weigh them all."""

from simtell_app.strategies.sampled.strategy import SampledStrategy

__all__ = ["SampledStrategy"]
