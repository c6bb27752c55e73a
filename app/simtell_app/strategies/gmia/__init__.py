"""The Gaussian Markov improvement algorithm of Salemi, Song, Nelson and Staum, computed exactly."""

from simtell_app.strategies.gmia.strategy import GmiaStrategy

__all__ = ["GmiaStrategy"]
