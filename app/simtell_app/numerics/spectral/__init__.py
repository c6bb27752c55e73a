"""Gaussian fields on a box whose precision a sine or cosine transform diagonalises."""
