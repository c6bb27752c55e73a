"""The default optimiser on problems with a known truth, beside its first release and other optimisers."""
