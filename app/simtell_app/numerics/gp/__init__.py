"""The Gaussian-process core of the optimiser and the metamodel: kernels, one posterior, one fit, noise, transforms."""
