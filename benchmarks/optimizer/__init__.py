"""The default optimiser against Optuna and SimOpt, on problems with a known optimum."""
