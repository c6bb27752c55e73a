"""Prior covariances between encoded points."""
