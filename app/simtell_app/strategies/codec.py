"""Between the user's named values and the codes of a `Space`."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from simtell_app.numerics.space import Space
from simtell_app.schemas.constraints import Linear, read_constraints
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Invalid, pointer_to
from simtell_app.schemas.goals import SearchGoal
from simtell_app.schemas.parameters import ExpressionConstraint, Point, Value
from simtell_app.schemas.results import Outside
from simtell_app.strategies.coders import Coder, Encoded, coder_for
from simtell_app.strategies.conditions import ExpressionCondition
from simtell_app.strategies.dataset import Codes

Values = tuple[Value, ...]

_VALUES_REMEMBERED = 1024


class Codec:
    """A study's space, and the translation of its points. Raises `Invalid` for a space that cannot be built."""

    def __init__(self, definition: StudyDefinition) -> None:
        self._definition, self._on_lattice = definition, definition.needs_lattice
        self.names = [parameter.name for parameter in definition.parameters]
        self._coders = []
        searched, baseline = isinstance(definition.goal, SearchGoal), definition.baseline or {}
        for index, parameter in enumerate(definition.parameters):
            try:
                coder = coder_for(parameter, searched=searched, baseline=baseline.get(parameter.name))
            except ValueError as error:
                raise Invalid(f"/parameters/{index}", str(error)) from None
            if coder.axis.continuous and definition.method not in (None, "auto"):
                raise Invalid(
                    f"/parameters/{index}/continuous",
                    f"`{definition.method}` needs levels. Give `step` or `levels`, or use the method `auto`.",
                )
            self._coders.append(coder)
        self._readers = [
            lru_cache(maxsize=_VALUES_REMEMBERED, typed=True)(partial(self._read, coder))
            for coder in self._coders
        ]
        axes = [coder.axis for coder in self._coders]
        self._constraints = read_constraints(definition.parameters, definition.constraints)
        linear = self._constraints.linear
        self.space = Space(
            axes,
            [[row.terms.get(axis, 0.0) for axis in range(len(axes))] for row in linear],
            [row.lower for row in linear],
            [row.upper for row in linear],
            [ExpressionCondition(node, axes) for _, node in self._constraints.others],
        )
        self.baseline: Codes | None = None
        self._baseline_values: dict[tuple[str, float], Value] = {}
        if definition.baseline is not None:
            [values] = self.admit({"/baseline": baseline}, "keep")
            self.baseline = self.codes_of(values or ())
            if values is None or self.baseline is None:
                name, reason = next(
                    (name, reading.outside)
                    for name, read in zip(self.names, self._readers, strict=True)
                    if (reading := read(baseline[name])).code is None
                )
                raise Invalid(
                    pointer_to("baseline", name), f"{reason} No model can place it beside the others."
                )
            self._baseline_values = dict(
                zip(zip(self.names, self.baseline, strict=True), values, strict=True)
            )

    def decode(self, codes: Sequence[float]) -> Point:
        """Levels, continuous values and the baseline come back exactly; other values, to about 14 digits."""
        exact = self._baseline_values
        return {
            name: exact[name, code] if exact and (name, code) in exact else coder.decode(code)
            for name, coder, code in zip(self.names, self._coders, codes, strict=True)
        }

    def decode_value(self, axis: int, code: float) -> Value:
        return self._coders[axis].decode(code)

    def levels(self, axis: int) -> list[Value]:
        """The values of a discrete axis."""
        return [self._coders[axis].decode(level) for level in range(self.space.axes[axis].levels or 0)]

    def read_value(self, axis: int, value: Value) -> Encoded:
        """Raises `ValueError`, with a message for the user, if the value is of the wrong type."""
        return self._readers[axis](value)

    def admit(self, points: Mapping[str, Point], outside: Outside = "refuse") -> list[Values | None]:
        """Each point's values in the parameters' order, or None if it is skipped.

        Points are keyed by the JSON pointer that an error should name. A value within rounding of a level becomes
        that level, and any other stays as it was given. `outside` is about the ranges and the constraints.
        """
        rows = self._admitted(points, outside)
        return [None if row is None else tuple(reading.value for reading in row) for row in rows]

    def encode(self, points: Mapping[str, Point], *, on_levels: bool = False) -> list[Codes]:
        """The codes of points that are within the ranges and the constraints, keyed as for `admit`."""
        rows = [row or () for row in self._admitted(points, "refuse")]
        for pointer, row in zip(points, rows if on_levels else (), strict=False):
            for name, reading in zip(self.names, row, strict=True):
                if reading.between:
                    raise Invalid(pointer + pointer_to(name), reading.between)
        return [tuple(reading.code or 0.0 for reading in row) for row in rows]

    def codes_of(self, values: Sequence[Value]) -> Codes | None:
        """The codes of stored values, wherever they lie, or None if the method cannot use them.

        That is so for a label that is not listed, for 0 or less on a log scale, and for anything off the feasible
        levels of a method that needs them.
        """
        try:
            found = [read(value).code for read, value in zip(self._readers, values, strict=True)]
        except ValueError:
            return None
        codes = tuple(code for code in found if code is not None)
        if len(codes) < len(found) or (self._on_lattice and not self.space.feasible(codes)[0]):
            return None
        return codes

    def can_ask(self, values: Sequence[Value]) -> bool:
        """Whether the method could hand out this point."""
        codes = self.codes_of(values)
        return codes is not None and bool(self.space.askable(codes)[0])

    def why_infeasible(self, codes: ArrayLike) -> tuple[list[str], str]:
        """The parameters of the first constraint that one point breaks, and a message that says by how much."""
        linear, values = self._constraints.linear, self.space.values(codes)
        broken = int(np.argmax(self.space.violations(codes)[0]))
        if broken < len(linear):
            row = linear[broken]
            index, node, axes = row.index, row.comparison, sorted(row.terms)
        else:
            index, node = self._constraints.others[broken - len(linear)]
            axes = list(node.axes)
        names = [self.names[axis] for axis in axes] or self.names
        start = f"The point is infeasible: it breaks constraint {index}, on {_some(names)}."
        constraint = self._definition.constraints[index]
        if node is None or not isinstance(constraint, ExpressionConstraint):
            total = float(values[0] @ self.space.coefficients[broken])
            return names, f"{start} {_missed_bound(linear[broken], total)}"
        condition = ExpressionCondition(node, self.space.axes)
        if math.isnan(condition.excess(values)[0]):
            return names, f"{start} It is undefined here, as after a division by zero or an overflow."
        if sides := condition.sides(values):
            return names, f"{start} It needs {sides[0]:.15g} {node.op} {sides[1]:.15g}, which is false."
        return names, f"{start} It needs {constraint.expression[:200]}, which is false here."

    def _read(self, coder: Coder, value: Value) -> Encoded:
        reading = coder.read(value)
        if not self._on_lattice or not (reading.outside or reading.between):
            return reading
        hint = f"`{self._definition.method}` takes only levels, and `auto` any value in the range."
        return Encoded(reading.value, None, reading.outside or f"{reading.between} {hint}")

    def _admitted(self, points: Mapping[str, Point], outside: Outside) -> list[tuple[Encoded, ...] | None]:
        if outside == "keep" and not self._on_lattice:
            return [self._readings(point, pointer, refuse=False) for pointer, point in points.items()]
        refuse = outside != "skip"
        rows = [self._readings(point, pointer, refuse=refuse) for pointer, point in points.items()]
        kept = [None if not refuse and any(reading.outside for reading in row) else row for row in rows]
        if self.space.constrained:
            codes = np.array([[reading.code or 0.0 for reading in row] for row in rows])
            for index in np.flatnonzero(~self.space.feasible(codes)):
                if refuse:
                    raise Invalid(list(points)[index], self.why_infeasible(codes[index])[1])
                kept[index] = None
        return kept

    def _readings(self, point: Point, pointer: str, *, refuse: bool) -> tuple[Encoded, ...]:
        for name in point.keys() - self.names:
            raise Invalid(pointer + pointer_to(name), f"No parameter is named {name!r}.")
        readings = []
        for name, read in zip(self.names, self._readers, strict=True):
            if name not in point:
                raise Invalid(pointer + pointer_to(name), f"The point has no value for {name!r}.")
            try:
                readings.append(read(point[name]))
            except ValueError as error:
                raise Invalid(pointer + pointer_to(name), str(error)) from None
            if refuse and (reason := readings[-1].outside):
                raise Invalid(pointer + pointer_to(name), reason)
        return tuple(readings)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")


def _missed_bound(row: Linear, total: float) -> str:
    if row.lower == row.upper:
        return f"The sum is {total:.15g}, but must be {row.upper:.15g}."
    if total > row.upper:
        return f"The sum is {total:.15g}, above the max of {row.upper:.15g}."
    return f"The sum is {total:.15g}, below the min of {row.lower:.15g}."
