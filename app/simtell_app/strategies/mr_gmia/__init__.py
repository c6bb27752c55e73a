"""Multi-resolution GMIA (Salemi, Song, Nelson and Staum): a field in each region, and one over them."""

from simtell_app.strategies.mr_gmia.strategy import MrGmiaStrategy

__all__ = ["MrGmiaStrategy"]
