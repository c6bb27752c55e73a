"""A study's space as kriging sees it: coordinates, and the weight of each place."""

import math
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.metamodel.measures import PointMasses, ProductMasses
from simtell_app.numerics.metamodel.surface import Surface
from simtell_app.numerics.space import Axis
from simtell_app.numerics.space.sampling import random_feasible
from simtell_app.schemas.errors import Invalid, pointer_to
from simtell_app.schemas.functions import FunctionSpec, Table
from simtell_app.schemas.goals import MetamodelGoal
from simtell_app.strategies.base import Estimate, Setup
from simtell_app.strategies.functions import as_function, extremes

_PANELS = 200
_LISTED_LEVELS = 1_000
_LISTED_POINTS = 2_048
_LISTABLE_BOX = 200_000
_NODES = 2**15
# In a whole box, Sobol points converge so fast that fewer will do for the mean and for the variance of an average.
_BOX_NODES, _BOX_PAIRED_NODES = 2**13, 2**10
_DRAWS = 8
_BLOCKS = 16
_NODE_PURPOSE = 60


def _scale_of(axis: Axis, *, kernel_given: bool) -> str:
    """A list such as 1, 10, 100 is better modelled by its order, but a given θ is in the values' units."""
    if not axis.ordered:
        return "category"
    if axis.table is not None and not kernel_given and not np.allclose(np.diff(axis.table, 2), 0, atol=0):
        return "rank"
    return "log" if axis.log else "value"


def _level_widths(axis: Axis, codes: Floats) -> Floats:
    """How much of the axis each level stands for. Only whole numbers on a log scale are unevenly spaced."""
    if not (axis.log and axis.whole and axis.levels and axis.levels > 1):
        return np.ones(len(codes))
    below, above = (axis.to_unit(np.clip(codes + half, 0, axis.levels - 1)) for half in (-0.5, 0.5))
    return above - below


class _AxisWeight:
    """The weight on one axis as a quadrature rule: `masses`, whose sizes sum to 1, at `codes`."""

    def __init__(self, axis: Axis, spec: FunctionSpec, pointer: str, *, signed: bool) -> None:
        self._axis, self._function, self._signed = axis, as_function(spec), signed
        if axis.levels is not None and axis.levels <= _LISTED_LEVELS:
            self.codes = np.arange(float(axis.levels))
            widths = _level_widths(axis, self.codes)
        else:
            edges = np.linspace(0, 1, _PANELS + 1)
            if isinstance(spec, Table) and axis.table is None:
                # A narrow peak of the table must not fall between two nodes.
                corners = np.clip(spec.x[:: len(spec.x) // _PANELS + 1], axis.low, axis.high)
                edges = np.union1d(edges, Axis(axis.low, axis.high, log=axis.log).to_unit(corners).clip(0, 1))
            # Two Gauss points in each panel.
            unit = edges[:-1, None] + np.outer(np.diff(edges), 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3))
            self.codes, widths = axis.from_unit(unit.ravel()), np.repeat(np.diff(edges), 2)
        with np.errstate(all="ignore"):
            weights = self._function(axis.values(self.codes))
        least, most = (weights.min(), weights.max()) if axis.levels else extremes(spec, axis.low, axis.high)
        if not math.isfinite(least) or not math.isfinite(most):
            raise Invalid(pointer, "The weight overflows within the parameter's range. Scale it down.")
        if least < -1e-12 * abs(most) and not signed:
            raise Invalid(
                pointer,
                f"This weight falls to {least:.6g}, but only the criterion `integral` takes a negative one.",
            )
        if not weights.any():
            raise Invalid(
                pointer, "The weight is zero over the parameter's whole range. Make it positive somewhere."
            )
        self._largest = max(most, -least)
        masses = widths * self.at(self.codes)
        self.masses = masses / np.abs(masses).sum()
        self._edges = np.append(0, np.cumsum(widths)) / widths.sum()

    def at(self, codes: Floats) -> Floats:
        weights = self._function(self._axis.values(codes)) / self._largest
        return weights if self._signed else np.maximum(weights, 0)

    def quantiles(self, unit: Floats) -> Floats:
        """The codes below which these shares of the weight's size lie."""
        return self._axis.from_unit(
            np.interp(unit, np.append(0, np.cumsum(np.abs(self.masses))), self._edges)
        )


class WeightedSpace:
    """Raises `Invalid` for a definition that kriging cannot serve."""

    def __init__(self, setup: Setup, goal: MetamodelGoal) -> None:
        self._setup, self.space = setup, setup.space
        names = [parameter.name for parameter in setup.definition.parameters]
        for name in goal.weight:
            if name not in names:
                raise Invalid(pointer_to("goal", "weight", name), f"No parameter is named {name!r}.")
        kernel_given = goal.model is not None and goal.model.kernel is not None
        self.scales = [_scale_of(axis, kernel_given=kernel_given) for axis in self.space.axes]
        # Two categories need no distance of their own: their codes are 1 apart.
        self.unordered = tuple(
            index for index, axis in enumerate(self.space.axes) if not axis.ordered and (axis.levels or 0) > 2
        )
        self._weights = [
            _AxisWeight(
                axis,
                goal.weight.get(name, 1.0),
                pointer_to("goal", "weight", name),
                signed=goal.criterion == "integral",
            )
            for name, axis in zip(names, self.space.axes, strict=True)
        ]

    def coordinates(self, codes: Floats) -> Floats:
        """(m, d) codes to the coordinates in which the kernel measures distance."""
        return np.column_stack([self._coordinate(axis, column) for axis, column in enumerate(codes.T)])

    @cached_property
    def listed(self) -> Floats | None:
        """Every feasible point, if there are few."""
        if any(axis.high > axis.low and axis.levels is None for axis in self.space.axes):
            return None
        if math.prod(axis.levels or 1 for axis in self.space.axes) > _LISTABLE_BOX:
            return None
        points = random_feasible(self.space, _LISTED_POINTS + 1, self._setup.rng(_NODE_PURPOSE))
        return points if len(points) <= _LISTED_POINTS else None

    @property
    def weightless(self) -> bool:
        """Whether the weight is zero wherever the constraints hold. It is then taken as even."""
        return not self._weight_at(self._pool[0]).any()

    def nodes(self, count: int, batch: int = 0) -> tuple[Floats, Floats]:
        """About `count` feasible codes, and masses whose sizes sum to 1, to stand for the weight. Batches differ."""
        codes, masses = self._pool
        if self.listed is not None and len(codes) <= 2 * count:
            return codes, masses
        if np.ptp(np.abs(masses)) == 0:
            rows = (batch * count + np.arange(min(count, len(codes)))) % len(codes)
        else:
            rows = self._setup.rng(_NODE_PURPOSE, batch).choice(len(codes), count, p=np.abs(masses))
        return codes[rows], np.sign(masses[rows]) / len(rows)

    def average(self, surface: Surface) -> Estimate:
        """The weighted average of the response over the feasible region.

        Signed weights are scaled so that the larger of their positive and negative parts has the size 1.
        """
        total = (
            self._pool[1].sum()
            if self.space.constrained
            else math.prod(w.masses.sum() for w in self._weights)
        )
        if not self.space.constrained and surface.transform is None:
            nodes = [self._coordinate(axis, weight.codes) for axis, weight in enumerate(self._weights)]
            value, std = surface.weighted_sum(
                ProductMasses(nodes, [weight.masses for weight in self._weights])
            )
        elif self.listed is not None:
            value, std = surface.weighted_sum(PointMasses(self.coordinates(self.listed), self._pool[1]))
        else:
            value, std = self._sampled_sum(surface, total)
        scale = 2 / (1 + abs(float(total)))
        return Estimate(scale * value, scale * std)

    def _sampled_sum(self, surface: Surface, total: float) -> tuple[float, float]:
        """The variance needs all pairs of nodes, so it takes few.

        The mean can take many, and their blocks show how much error is left in the quadrature.
        """
        constrained = self.space.constrained
        few, few_masses = self.nodes(_LISTED_POINTS if constrained else _BOX_PAIRED_NODES)
        value, std = surface.weighted_sum(PointMasses(self.coordinates(few), few_masses))
        value -= float(surface.leading_mean(self.coordinates(few)) @ few_masses)

        codes, masses = self._pool if constrained else self.nodes(_BOX_NODES)
        responses, sizes = surface.leading_mean(self.coordinates(codes)), np.abs(masses)
        # Where the total of signed masses is known exactly, the response's level adds no error.
        level = 0.0 if constrained else responses @ sizes
        parts = (responses - level) * masses
        blocks = [block.sum() for block in np.array_split(parts - parts.sum() * sizes, _BLOCKS)]
        return float(value + parts.sum() + level * total), math.hypot(std, *blocks)

    @cached_property
    def _pool(self) -> tuple[Floats, Floats]:
        """Sobol points drawn by weight, or where they miss the region, any feasible points with their weights."""
        codes = self.listed
        if codes is None:
            codes = self._sobol_points()
            if len(codes) >= _LISTED_POINTS:
                return codes, np.where(self._weight_at(codes) < 0, -1.0, 1.0) / len(codes)
            codes = random_feasible(self.space, 2 * _LISTED_POINTS, self._setup.rng(_NODE_PURPOSE))
        masses = self._weight_at(codes)
        masses = masses if masses.any() else np.ones(len(codes))
        if self.listed is not None:
            masses = masses * np.prod(list(map(_level_widths, self.space.axes, codes.T)), axis=0)
        return codes, masses / np.abs(masses).sum()

    def _sobol_points(self) -> Floats:
        sobol = qmc.Sobol(self.space.dimension, rng=self._setup.rng(_NODE_PURPOSE))
        found: list[Floats] = []
        while len(found) < _DRAWS and sum(map(len, found)) < _NODES * 0.9:
            unit = sobol.random(_NODES)
            codes = np.column_stack(
                [weight.quantiles(u) for weight, u in zip(self._weights, unit.T, strict=True)]
            )
            found.append(codes[self.space.feasible(codes)])
        return np.vstack(found)

    def _weight_at(self, codes: Floats) -> Floats:
        return np.prod(
            [weight.at(column) for weight, column in zip(self._weights, codes.T, strict=True)], axis=0
        )

    def _coordinate(self, axis: int, codes: Floats) -> Floats:
        if self.scales[axis] in ("rank", "category"):
            return codes
        values = self.space.axes[axis].values(codes)
        return np.log(values) if self.scales[axis] == "log" else values
