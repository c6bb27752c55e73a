"""Whether an answer is good enough: the claim of a stop, KN's selection, and regions that fail."""
