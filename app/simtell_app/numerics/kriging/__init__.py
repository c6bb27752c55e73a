"""Stochastic kriging. `surface.Surface` goes from data to predictions; `posterior.condition` needs a given model."""
