"""Where a study may simulate: axes, constraints and ways to find feasible points."""

from simtell_app.numerics.space.axis import Axis
from simtell_app.numerics.space.region import Condition, Space

__all__ = ["Axis", "Condition", "Space"]
