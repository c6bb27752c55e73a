"""The `simtell` command."""
