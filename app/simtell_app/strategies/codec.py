"""Between the user's named values and the codes of a `Space`."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal

from simtell_app.numerics.space import Axis, Space
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Invalid, pointer_to
from simtell_app.schemas.goals import SearchGoal
from simtell_app.schemas.parameters import (
    DEFAULT_FLOAT_LEVELS,
    CategoricalParameter,
    FloatParameter,
    IntParameter,
    OrdinalParameter,
    Parameter,
    Point,
    Value,
)
from simtell_app.strategies.dataset import Codes

# A value this near a level, as a share of the distance between levels, is that level.
_SNAP = 1e-4


def _number(value: Value) -> float:
    if isinstance(value, str):
        raise ValueError(f"{value!r} is text, but a number is needed.")
    return value


class _Continuous:
    def __init__(self, parameter: FloatParameter) -> None:
        self.axis = Axis(parameter.low, parameter.high, log=parameter.log)

    def encode(self, value: Value) -> float:
        low, high = self.axis.low, self.axis.high
        inside = min(max(_number(value), low), high)
        if not math.isclose(inside, _number(value), rel_tol=1e-14, abs_tol=1e-14 * (high - low)):
            raise ValueError(f"{value} is outside the range from {low} to {high}.")
        return inside + 0.0

    def decode(self, code: float) -> Value:
        return float(code)


class _Stepped:
    """Evenly spaced levels, in decimal arithmetic so that three steps of 0.1 read 0.3."""

    def __init__(self, parameter: IntParameter | FloatParameter, levels: int | None) -> None:
        self._type = int if isinstance(parameter, IntParameter) else float
        self._log = isinstance(parameter, FloatParameter) and parameter.log
        self._low, high = self._scaled(parameter.low), self._scaled(parameter.high)
        if parameter.step is not None:
            self._step = Decimal(repr(parameter.step))
            levels = int((high - self._low) / self._step + Decimal("1e-9" if self._type is float else 0)) + 1
        elif high == self._low or levels is None:
            self._step, levels = Decimal(1), 1
        else:
            self._step = (high - self._low) / (levels - 1)
        self._levels = levels
        self._range = (parameter.low, parameter.high)
        self.axis = Axis(parameter.low, self.decode(levels - 1), levels, log=self._log)
        if levels > 1 and (self.decode(0) == self.decode(1) or self.decode(levels - 2) == self.axis.high):
            raise ValueError("The levels are too close together to tell apart. Take fewer.")

    def _scaled(self, value: float) -> Decimal:
        return Decimal(repr(value)).log10() if self._log else Decimal(repr(value))

    def encode(self, value: Value) -> float:
        number = _number(value)
        outside = f"{value} is outside the range from {self.decode(0)} to {self.decode(self._levels - 1)}."
        if self._log and number <= 0:
            raise ValueError(outside)
        position = (self._scaled(number) - self._low) / self._step
        level = min(max(round(position), 0), self._levels - 1)
        nearest = self.decode(level)
        reach = _SNAP if self._type is float else 1e-9 / float(self._step)
        if math.isclose(number, nearest, rel_tol=4e-16) or (
            self._levels > 1 and abs(position - level) <= reach
        ):
            return float(level)
        if not 0 <= position <= self._levels - 1:
            raise ValueError(outside)
        raise ValueError(f"{value} is not one of the levels. The nearest is {nearest}.")

    def decode(self, code: float) -> float:
        scaled = self._low + int(code) * self._step
        value = float(f"{10**scaled:.15g}") if self._log else self._type(scaled)
        return min(max(value, self._range[0]), self._range[1])


class _Listed:
    def __init__(self, parameter: OrdinalParameter | CategoricalParameter) -> None:
        self._values = parameter.values
        self._level_of = {value: float(level) for level, value in enumerate(parameter.values)}
        table = tuple(map(float, parameter.values)) if parameter.numeric else None
        low, high = (min(table), max(table)) if table else (0, len(self._values) - 1)
        self.axis = Axis(low, high, len(self._values), table=table, ordered=parameter.type == "ordinal")

    def encode(self, value: Value) -> float:
        if value in self._level_of:
            return self._level_of[value]
        if not isinstance(value, str):
            for listed, level in self._level_of.items():
                if not isinstance(listed, str) and math.isclose(listed, value, rel_tol=1e-14):
                    return level
        shown = ", ".join(map(repr, self._values[:10])) + (", ..." if len(self._values) > 10 else "")
        raise ValueError(f"{value!r} is not one of the values {shown}.")

    def decode(self, code: float) -> Value:
        return self._values[int(code)]


def _coder(parameter: Parameter, *, needs_lattice: bool) -> _Continuous | _Stepped | _Listed:
    if isinstance(parameter, IntParameter):
        return _Stepped(parameter, None)
    if not isinstance(parameter, FloatParameter):
        return _Listed(parameter)
    if needs_lattice or parameter.step or parameter.levels:
        return _Stepped(parameter, parameter.levels or DEFAULT_FLOAT_LEVELS)
    return _Continuous(parameter)


class Codec:
    """A study's space, and the translation of its points."""

    def __init__(self, definition: StudyDefinition) -> None:
        self.names = [parameter.name for parameter in definition.parameters]
        self._coders = []
        for index, parameter in enumerate(definition.parameters):
            try:
                self._coders.append(_coder(parameter, needs_lattice=isinstance(definition.goal, SearchGoal)))
            except ValueError as error:
                raise Invalid(f"/parameters/{index}", str(error)) from None
        constraints = definition.constraints
        self.space = Space(
            [coder.axis for coder in self._coders],
            [[constraint.terms.get(name, 0.0) for name in self.names] for constraint in constraints],
            [-math.inf if constraint.min is None else constraint.min for constraint in constraints],
            [math.inf if constraint.max is None else constraint.max for constraint in constraints],
        )

    def decode(self, codes: Sequence[float]) -> Point:
        return {
            name: coder.decode(code)
            for name, coder, code in zip(self.names, self._coders, codes, strict=True)
        }

    def levels(self, axis: int) -> list[Value]:
        """The values of a discrete axis."""
        return [self._coders[axis].decode(level) for level in range(self.space.axes[axis].levels or 0)]

    def encode_value(self, axis: int, value: Value) -> float:
        """The code of one value. Raises `ValueError` with a message for the user."""
        return self._coders[axis].encode(value)

    def encode(self, points: Mapping[str, Point]) -> list[Codes]:
        """The codes of feasible points, which are keyed by the JSON pointer that an error should name."""
        known: list[dict[Value, float]] = [{} for _ in self.names]
        encoded = [self._encode(point, pointer, known) for pointer, point in points.items()]
        if self.space.constrained and encoded:
            rows, constraints = self.space.violations(encoded).nonzero()
            if len(rows):
                raise Invalid(
                    list(points)[rows[0]], f"The point is infeasible: it breaks constraint {constraints[0]}."
                )
        return encoded

    def _encode(self, point: Point, pointer: str, known: list[dict[Value, float]]) -> Codes:
        for name in point.keys() - self.names:
            raise Invalid(pointer + pointer_to(name), f"No parameter is named {name!r}.")
        codes = []
        for name, coder, code_of in zip(self.names, self._coders, known, strict=True):
            if name not in point:
                raise Invalid(pointer + pointer_to(name), f"The point has no value for {name!r}.")
            value = point[name]
            if value not in code_of:
                try:
                    code_of[value] = coder.encode(value)
                except ValueError as error:
                    raise Invalid(pointer + pointer_to(name), str(error)) from None
            codes.append(code_of[value])
        return tuple(codes)
