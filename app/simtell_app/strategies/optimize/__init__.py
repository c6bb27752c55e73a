"""The default optimiser, `auto`: one Gaussian process per output, on any space and for any search."""

from simtell_app.strategies.optimize.strategy import OptimizeStrategy

__all__ = ["OptimizeStrategy"]
