"""Points that stand for a space: all of it where it is small, and the finds of a search where it is not."""
