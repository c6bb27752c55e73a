"""Where a study may simulate: axes, linear constraints and ways to find feasible points."""

from simtell_app.numerics.space.region import Axis, Space

__all__ = ["Axis", "Space"]
