"""Other optimisers. Each module imports its library, which Simtell itself does not need."""
