"""A polynomial trend with unknown coefficients, beside the constant mean (universal kriging)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints

# An axis, and the category that the factor indicates. Without a category, the factor is the coordinate less ½.
Factor = tuple[int, float | None]
# A column that adds less than this share of its length to those before it is taken to depend on them.
_DEPENDENT = 1e-7


def independent_columns(columns: Floats) -> Ints:
    """The columns of an (n, k) matrix that no constant and no columns before them explain."""
    basis, kept = np.full((len(columns), 1), len(columns) ** -0.5), []
    for index, column in enumerate(columns.T):
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)
        if (length := np.linalg.norm(rest)) > _DEPENDENT * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / length])
            kept.append(index)
    return np.array(kept, dtype=np.int64)


def _factor(coordinates: Floats, category: float | None) -> Floats:
    return coordinates - 0.5 if category is None else (coordinates == category).astype(float)


@dataclass(frozen=True)
class Trend:
    """Each of the `terms` is a product of factors. The default has none."""

    terms: tuple[tuple[Factor, ...], ...] = ()

    @classmethod
    def polynomial(cls, degree: int, sites: Floats, unordered: Sequence[int] = ()) -> "Trend":
        """Every monomial of the ordered axes up to `degree`, and an effect for each category but the first."""
        if not degree:
            return cls()
        ordered: list[Factor] = [(axis, None) for axis in range(sites.shape[1]) if axis not in unordered]
        terms = [term for k in range(degree) for term in combinations_with_replacement(ordered, k + 1)]
        terms += [((axis, level),) for axis in unordered for level in np.unique(sites[:, axis])[1:].tolist()]
        return cls(tuple(terms))

    def estimable(self, sites: Floats) -> "Trend":
        """Without the terms that the sites cannot tell from the others, as the square of a two-level axis."""
        return Trend(tuple(self.terms[index] for index in independent_columns(self.at(sites))))

    def at(self, points: Floats) -> Floats:
        """(m, k): the terms at (m, d) points."""
        columns = np.ones((len(points), len(self.terms)))
        for index, term in enumerate(self.terms):
            for axis, category in term:
                columns[:, index] *= _factor(points[:, axis], category)
        return columns

    def along(self, axis: int, coordinates: Floats) -> Floats:
        """(m, k): the factors that one axis gives the terms. The product over all axes is `at`."""
        columns = np.ones((len(coordinates), len(self.terms)))
        for index, term in enumerate(self.terms):
            for category in (category for own, category in term if own == axis):
                columns[:, index] *= _factor(coordinates, category)
        return columns


NO_TREND = Trend()
