"""Sampling designs on an interval for a Gauss-Markov process (Sacks and Ylvisaker, 1966; Wahba, 1970)."""
