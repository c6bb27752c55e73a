"""The whole service inside a user's own process, for `simtell.minimize` and its siblings."""
