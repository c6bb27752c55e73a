"""The exact posterior of a first-order field on any graph, kept current by rank-one steps."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import daxpy

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gmrf.costs import Engine, cheaper_engine
from simtell_app.numerics.gmrf.factor import Factor
from simtell_app.numerics.gmrf.graph import LatticeGraph
from simtell_app.numerics.gmrf.posterior import FieldPosterior
from simtell_app.numerics.gmrf.spectral_factor import SpectralFactor

# A Cholesky factor's rebuild costs about as much as this many rank-one steps, whatever the size.
_STEPS_PER_REBUILD = 64
_STEPS_PER_CHECK = 200
_DRIFT = 1e-10
# Steps that take away all but this share of the precision that a node once had would lose too many digits.
_DEEPEST_DOWNDATE = 1e-3
# Columns are carried through the steps: the best point's, its rival's, and more of pending trials if they are short.
_FEWEST_COLUMNS, _MOST_COLUMNS, _COLUMN_ENTRIES = 3, 24, 2**18
# An updated factor gives the tiny column of so precise a node, relative to θ0, too few digits in one solve.
_REFINE_ABOVE = 1e4
# Relative to θ0. More, or less than its inverse, changes no digit of a mean, and could overflow.
_LARGEST_PRECISION = 1e40


@dataclass(frozen=True)
class FirstOrderField:
    """The prior: the constant `mean` β0, and the precision `scale`·`graph.precision(weights)`."""

    scale: float
    weights: tuple[float, ...]
    mean: float


class PrecisionPosterior(FieldPosterior):
    """Q̄ = Q + diag(q), M = β0 + Q̄⁻¹(q∘(y - β0)) and V = diag(Q̄⁻¹), for observations y of precision q.

    Inside, Q̄ is divided by θ0, so the units of the outputs cannot cause overflow. Unless `engine` says
    how, it is inverted in the cheaper way, which can change as observations come; the answers are the same.
    """

    def __init__(
        self,
        graph: LatticeGraph,
        field: FirstOrderField,
        nodes: Ints,
        values: Floats,
        precisions: Floats,
        *,
        engine: Engine | None = None,
    ) -> None:
        self.rebuilds = 0
        self._forced_engine = engine
        self._graph = graph
        self._field = field
        self._prior = graph.precision(np.array(field.weights))
        self._values = np.zeros(graph.size)
        self._precisions = np.zeros(graph.size)
        self._values[nodes], self._precisions[nodes] = values, self._relative(precisions)
        self._rebuild()

    def observe(self, nodes: Ints, values: Floats, precisions: Floats) -> None:
        relative = self._relative(precisions)
        stepped = len(nodes) <= self._steps_per_rebuild() and all(
            self._step(*change)
            for change in zip(nodes.tolist(), values.tolist(), relative.tolist(), strict=True)
        )
        self._values[nodes], self._precisions[nodes] = values, relative
        due = self._unchecked_steps >= _STEPS_PER_CHECK
        if not stepped or (due and (self._has_drifted() or self._choose_engine(self.engine) != self.engine)):
            self._rebuild()

    def column(self, node: int) -> Floats:
        return self._column(node) / self._field.scale

    @property
    def nbytes(self) -> int:
        return self._factor.nbytes + 24 * self._prior.nnz + (176 + 8 * len(self._columns)) * self._graph.size

    def _relative(self, precisions: Floats) -> Floats:
        scale = self._field.scale
        relative = np.minimum(precisions, _LARGEST_PRECISION * scale) / scale
        return np.where(relative > 1 / _LARGEST_PRECISION, relative, 0.0)

    def _steps_per_rebuild(self) -> int:
        return _STEPS_PER_REBUILD if self.engine == "sparse" else int(np.count_nonzero(self._precisions))

    def _choose_engine(self, current: Engine | None) -> Engine:
        observed = int(np.count_nonzero(self._precisions))
        return self._forced_engine or cheaper_engine(self._graph, observed, current=current)

    def _new_factor(self) -> Factor:
        if self.engine == "spectral":
            return SpectralFactor(self._graph, np.array(self._field.weights), self._precisions)
        matrix = self._prior.copy()
        matrix.setdiag(1 + self._precisions)
        return self._graph.analysis.factor(matrix)

    def _rebuild(self) -> None:
        self.engine: Engine = self._choose_engine(None)
        self._factor = self._new_factor()
        self.mean = self._solve_mean() + self._field.mean
        self.variance = self._factor.inverse_diagonal() / self._field.scale
        self._least_variance = self.variance * self._field.scale
        self._columns: dict[int, Floats] = {}
        # The spectral engine's columns have fewer digits to lose on the way.
        room = _COLUMN_ENTRIES // self._graph.size if self.engine == "sparse" else 0
        self.columns_kept = min(max(room, _FEWEST_COLUMNS), _MOST_COLUMNS)
        self._unchecked_steps = 0
        self.rebuilds += 1

    def _solve_mean(self) -> Floats:
        return self._factor.solve(self._precisions * (self._values - self._field.mean))

    def _solve_column(self, node: int) -> Floats:
        unit = np.zeros(self._graph.size)
        unit[node] = 1.0
        column = self._factor.solve(unit)
        if self._precisions[node] > _REFINE_ABOVE:
            column += self._factor.solve(unit - self._prior @ column - self._precisions * column)
        return column

    def _column(self, node: int) -> Floats:
        column = self._columns.pop(node, None)
        if column is None:
            column = self._solve_column(node)
            # The factor and the variances come by different routes, so this check is free.
            if not abs(column[node] - self.variance[node] * self._field.scale) <= _DRIFT * column[node]:
                self._rebuild()
                column = self._solve_column(node)
        self._columns[node] = column
        if len(self._columns) > self.columns_kept:
            del self._columns[next(iter(self._columns))]
        return column

    def _step(self, node: int, value: float, precision: float) -> bool:
        """Apply the Sherman-Morrison formula, unless it would be inaccurate."""
        column = self._column(node)
        old_precision, here = self._precisions[node], self.mean[node]
        change = precision - old_precision
        shrink = 1 + change * column[node]
        self._least_variance[node] = min(self._least_variance[node], column[node])
        if shrink * self._least_variance[node] < _DEEPEST_DOWNDATE * column[node]:
            return False
        pull = precision * (value - here) - old_precision * (self._values[node] - here)
        daxpy(column, self.mean, a=pull / shrink)
        self._values[node], self._precisions[node] = value, precision
        if change:
            self._factor.add_to_diagonal(node, change, column)
            weight = change / shrink
            self.variance -= (weight * column) * column / self._field.scale
            for other in self._columns.values():
                if other is not column:
                    shared = other[node]
                    daxpy(column, other, a=-weight * shared)
                    other[node] = shared / shrink
            column /= shrink
            # The node's own entries come by division, as the subtraction cancels when it gains precision.
            self.variance[node] = column[node] / self._field.scale
        self._unchecked_steps += 1
        return True

    def _has_drifted(self) -> bool:
        """Whether the mean or a carried column no longer solves its equation, scaled to a unit diagonal."""
        self._unchecked_steps = 0
        diagonal = 1 + self._precisions
        centred = self.mean - self._field.mean
        residual = (self._prior @ centred + self._precisions * (self.mean - self._values)) / diagonal
        if not np.abs(residual).max() <= 1e-2 * _DRIFT * (np.abs(centred).max() + abs(self._field.mean)):
            return True
        for node, column in self._columns.items():
            residual = self._prior @ column + self._precisions * column
            residual[node] -= 1
            if not np.abs(residual / diagonal).max() <= 1e-2 * _DRIFT * column[node]:
                return True
        return False
