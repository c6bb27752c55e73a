"""Choosing the best of many correlated points: noise, doubt, the next trial, and failures. Any prior will do."""
