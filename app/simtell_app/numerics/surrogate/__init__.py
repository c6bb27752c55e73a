"""A Gaussian process for spaces too large to list, and the search over it."""
