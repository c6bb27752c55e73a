"""The points at which to predict a slice: a grid over one or two parameters, with the others held."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simtell._answer import Json
from simtell._format import level
from simtell_app.numerics.arrays import Floats
from simtell_app.report.charts import Scale
from simtell_app.schemas.constraints import Linear, read_constraints
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.parameters import Parameter, Point
from simtell_app.strategies.codec import Codec


class PlotAxis:
    """A parameter as an axis of a plot. A listed value is drawn at its index, and a number at itself."""

    def __init__(self, codec: Codec, index: int, parameter: Parameter) -> None:
        self.index, self.name = index, parameter.name
        self.axis = codec.space.axes[index]
        self.values = codec.levels(index) if parameter.type not in ("int", "float") else None
        self.is_ordered = parameter.type not in ("categorical", "bool")
        self._whole = parameter.type == "int"
        self._place_of = {level(value): place for place, value in enumerate(self.values or [])}

    @property
    def varies(self) -> bool:
        return self.axis.low < self.axis.high if self.axis.levels is None else self.axis.levels > 1

    def position(self, value: Any) -> float | None:
        """Where a user's value is drawn. None if it is no longer listed."""
        if self.values is not None:
            return self._place_of.get(level(value))
        return None if isinstance(value, str) else value

    def positions(self, codes: Floats) -> Floats:
        return codes if self.values is not None else self.axis.values(codes)

    def code(self, value: Any) -> float:
        """Of the level nearest to a value, which may lie between levels or outside the space."""
        position = self.position(value) or 0
        return position if self.values is not None else float(self.axis.nearest(position))

    def grid(self, most: int, including: float) -> Floats:
        """At most about `most` rising codes from end to end, with `including` among them."""
        axis = self.axis
        if axis.levels is not None and (axis.levels <= most or not axis.log):
            # A whole stride keeps the cells alike.
            stride = max(math.ceil((axis.levels - 1) / (most - 1)), 1)
            codes = np.append(np.arange(0.0, axis.levels - 1, stride), axis.levels - 1)
        else:
            spaced = (np.geomspace if axis.log else np.linspace)(axis.low, axis.high, most)
            codes = axis.nearest(np.array([float(f"{value:.14g}") for value in spaced]))
        nearest = np.abs(codes - including).argmin()
        return np.unique(
            np.append(np.delete(codes, nearest) if 0 < nearest < len(codes) - 1 else codes, including)
        )

    def edges(self, codes: Floats) -> list[float]:
        """Of the cells around a grid: one more than there are codes."""
        log = self.axis.log and self.values is None
        centres = np.log(self.positions(codes)) if log else self.positions(codes)
        middles = (centres[1:] + centres[:-1]) / 2
        edges = np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
        return (np.exp(edges) if log else edges).tolist()

    def scale(self, domain: Sequence[float], inset: int = 0) -> Scale:
        names = None if self.values is None else [level(value) for value in self.values]
        return Scale(
            (domain[0], domain[-1]), self.name, self.axis.log and not names, self._whole, names, inset
        )


@dataclass
class Cell:
    indices: tuple[int, ...]
    point: Point
    # By output: `mean`, `std`, and perhaps `low` and `high`.
    predicted: dict[str, Json] = field(default_factory=dict)


@dataclass
class Slice:
    """`cells` holds the grid's feasible points alone. `balancers` vary too, so that equalities hold."""

    axes: Sequence[PlotAxis]
    grids: list[Floats]
    balancers: list[PlotAxis]
    held: Point
    cells: list[Cell]

    @property
    def has_gaps(self) -> bool:
        return len(self.cells) < math.prod(map(len, self.grids))

    def holds(self, point: Json) -> bool:
        return all(point.get(name) == value for name, value in self.held.items())

    def place(self, point: Json) -> tuple[float, ...] | None:
        """Where a point is drawn, or None if it is off the plot."""
        place = []
        for axis in self.axes:
            position = axis.position(point.get(axis.name, ""))
            if position is None or (axis.values is None and not axis.axis.low <= position <= axis.axis.high):
                return None
            place.append(position)
        return tuple(place)


class Slicer:
    """Cuts a study's space through one point."""

    def __init__(self, definition: StudyDefinition, codec: Codec, through: Json) -> None:
        self._codec = codec
        linear = read_constraints(definition.parameters, definition.constraints).linear
        self._equalities = [row for row in linear if row.lower == row.upper]
        self._axes = [
            PlotAxis(codec, index, parameter) for index, parameter in enumerate(definition.parameters)
        ]
        self.varying = [axis for axis in self._axes if axis.varies]
        self._through = np.array([axis.code(through.get(axis.name, "")) for axis in self._axes], float)
        self.through = codec.decode(self._through.tolist())

    def choices(self, axis: PlotAxis, most: int) -> list[Any]:
        """Values at which a parameter may be held."""
        rows = np.tile(self._through, (len(grid := axis.grid(most, self._through[axis.index])), 1))
        rows[:, axis.index] = grid
        return [self._codec.decode(row)[axis.name] for row in rows.tolist()]

    def balancers(self, axes: Sequence[PlotAxis]) -> list[tuple[PlotAxis, Linear]]:
        """With every other parameter held, an equality leaves next to nothing of a slice.

        So each equality gets a spare axis to take up the difference: one that no earlier equality involves.
        """
        chosen: list[tuple[PlotAxis, Linear]] = []
        for equality in self._equalities:
            for axis in reversed(self.varying):
                is_taken = axis in axes or any(earlier.terms.get(axis.index) for _, earlier in chosen)
                if equality.terms.get(axis.index) and not is_taken:
                    chosen.append((axis, equality))
                    break
        return chosen

    def cut(self, axes: Sequence[PlotAxis], most: int) -> Slice:
        grids = [axis.grid(most, self._through[axis.index]) for axis in axes]
        indices = np.indices([len(grid) for grid in grids]).reshape(len(axes), -1)
        codes = np.tile(self._through, (indices.shape[1], 1))
        for axis, grid, along in zip(axes, grids, indices, strict=True):
            codes[:, axis.index] = grid[along]
        balancers = self.balancers(axes)
        for balancer, equality in balancers:
            weights = np.array(
                [equality.terms.get(axis.index, 0.0) * (axis is not balancer) for axis in self._axes]
            )
            rest = equality.upper - self._codec.space.values(codes) @ weights
            codes[:, balancer.index] = balancer.axis.nearest(rest / equality.terms[balancer.index])
        feasible = ~self._codec.space.violations(codes).any(axis=1)
        cells = [
            Cell(tuple(place), self._codec.decode(row))
            for place, row in zip(indices.T[feasible].tolist(), codes[feasible].tolist(), strict=True)
        ]
        moving = [*axes, *(axis for axis, _ in balancers)]
        held = {axis.name: self.through[axis.name] for axis in self.varying if axis not in moving}
        return Slice(axes, grids, moving[len(axes) :], held, cells)
