"""Stochastic kriging on the Gaussian-process core, in the user's units, for metamodels and design studies."""
