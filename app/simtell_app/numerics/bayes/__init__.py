"""Bayes D-, A- and G-optimal designs for a response surface (Mitchell, Sacks and Ylvisaker, 1994)."""
