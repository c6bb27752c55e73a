"""Gaussian Markov random fields on a lattice: priors, exact posteriors and likelihood fits."""
