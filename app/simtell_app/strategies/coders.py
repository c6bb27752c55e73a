"""Between one parameter's values and their codes."""

import math
from bisect import bisect
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simtell_app.numerics.space import Axis
from simtell_app.schemas.parameters import (
    DEFAULT_FLOAT_LEVELS,
    FloatParameter,
    IntParameter,
    ListedParameter,
    Parameter,
    RangedParameter,
    Value,
    value_key,
    value_text,
)

# A value this near a level, as a share of the distance between levels, is that level.
_SNAP = 1e-4
# A number that has been through single precision is off by up to this share of itself.
_SINGLE_PRECISION = 2.0**-23
# A model can make nothing of a value that is more than this many ranges away.
_FARTHEST = 1e9


class Encoded(NamedTuple):
    """A value as it is stored, its code if it can have one, and why it is `outside` the range or `between` levels."""

    value: Value
    code: float | None
    outside: str | None = None
    between: str | None = None


def _number(value: Value) -> float:
    if isinstance(value, str):
        raise ValueError(f"{value!r} is text, but a number is needed.")
    if isinstance(value, bool):
        raise ValueError(f"A number is needed, not {value_text(value)}.")
    # NumPy's floats are floats too, but their repr is no decimal.
    return float(value) if isinstance(value, float) else value


def _outside(axis: Axis, value: Value, code: float | None, reason: str) -> Encoded:
    with np.errstate(all="ignore"):
        near = code is not None and abs(axis.to_unit(code)) <= _FARTHEST
    return Encoded(value, code if near else None, reason)


class _Continuous:
    def __init__(self, parameter: FloatParameter) -> None:
        self.axis = Axis(parameter.low, parameter.high, log=parameter.log)

    def read(self, value: Value) -> Encoded:
        number, low, high = _number(value), self.axis.low, self.axis.high
        if low <= number <= high:
            return Encoded(number + 0.0, number + 0.0)
        inside = min(max(number, low), high)
        rounding = min(_SINGLE_PRECISION * abs(inside), _SNAP * (high - low))
        scale = 0.0 if self.axis.log else high - low
        if math.isclose(inside, number, rel_tol=1e-14, abs_tol=max(rounding, 1e-14 * scale)):
            return Encoded(inside + 0.0, inside + 0.0)
        code = None if self.axis.log and number <= 0 else number + 0.0
        return _outside(self.axis, number + 0.0, code, f"{value} is outside the range from {low} to {high}.")

    def decode(self, code: float) -> Value:
        return float(code)


class _Stepped:
    """Evenly spaced levels, in decimal arithmetic so that three steps of 0.1 read 0.3."""

    def __init__(self, parameter: RangedParameter, levels: int) -> None:
        self._parameter, self._whole = parameter, isinstance(parameter, IntParameter)
        self._log = parameter.log and not self._whole and parameter.high > parameter.low
        self._low, high = (
            Decimal(repr(end)).log10() if self._log else Decimal(repr(end))
            for end in (parameter.low, parameter.high)
        )
        if parameter.step is not None:
            self._step = Decimal(repr(parameter.step))
            levels = int((high - self._low) / self._step + Decimal(0 if self._whole else "1e-9")) + 1
        elif high > self._low:
            self._step = (high - self._low) / (levels - 1)
        else:
            levels = 1
        if levels == 1:
            self._step = abs(self._low) or Decimal(1)
        self._last = levels - 1
        self._level = lru_cache(maxsize=1024)(self._value_of_level)
        self.axis = Axis(parameter.low, self._level(self._last), levels, parameter.log, whole=self._whole)
        if levels > 1 and (self._level(0) == self._level(1) or self._level(levels - 2) == self.axis.high):
            raise ValueError("The levels are too close together to tell apart. Take fewer.")

    def read(self, value: Value) -> Encoded:
        number, parameter = _number(value), self._parameter
        number = int(number) if self._whole and number == round(number) else number + 0.0
        if parameter.log and number <= 0:
            return Encoded(number, None, self._beyond(value))
        position = self._position(number)
        level = min(max(round(position), 0), self._last)
        nearest = self._level(level)
        reach = 1e-9 / float(self._step) if self._whole else _SNAP
        if math.isclose(number, nearest, rel_tol=4e-16) or (self._last and abs(position - level) <= reach):
            return Encoded(nearest, float(level))
        if not parameter.low <= number <= parameter.high:
            return _outside(self.axis, number, float(position), self._beyond(value))
        between = f"{value} is not one of the levels. The nearest is {nearest}."
        if number > self.axis.high:
            between = f"{value} is not one of the levels. {self._ending}"
        if self._whole and number != round(number):
            return Encoded(number, float(position), between)
        return Encoded(number, float(position), between=between)

    def decode(self, code: float) -> Value:
        """Off the levels it is the shortest decimal that has this code."""
        if code == round(code) and 0 <= code <= self._last:
            return self._level(int(code))
        scaled = self._low + Decimal(code) * self._step
        value = 10 ** float(scaled) if self._log else float(scaled)
        for digits in range(1, 17):
            if float(self._position(short := float(f"{value:.{digits}g}"))) == code:
                value = short
                break
        if not self._log and float(self._position(0)) == code:
            value = 0.0
        return int(value) if self._whole and value.is_integer() else value

    def _position(self, number: float) -> Decimal:
        return (Decimal(repr(math.log10(number) if self._log else number)) - self._low) / self._step

    def _value_of_level(self, level: int) -> float:
        scaled = self._low + level * self._step
        value = float(f"{10**scaled:.15g}") if self._log else int(scaled) if self._whole else float(scaled)
        return min(max(value, self._parameter.low), self._parameter.high)

    @property
    def _ending(self) -> str:
        return f"Steps of {self._parameter.step} from {self._parameter.low} end at {self.axis.high}."

    def _beyond(self, value: Value) -> str:
        low, high = self._parameter.low, self._parameter.high
        short = self._parameter.step is not None and self.axis.high < high < _number(value)
        return f"{value} is outside the range from {low} to {high}." + (f" {self._ending}" if short else "")


class _Listed:
    """A `baseline` value that a category does not list is one more label, with the code after the last level."""

    def __init__(self, parameter: ListedParameter, baseline: Value | None) -> None:
        self._values, self._type = parameter.values, parameter.type
        self._level_of = {value_key(value): float(level) for level, value in enumerate(self._values)}
        self._baseline = baseline if parameter.type == "categorical" else None
        listed = parameter.numeric and parameter.type != "bool"
        table = tuple(map(float, self._values)) if listed else None
        low, high = (min(table), max(table)) if table else (0, len(self._values) - 1)
        self.axis = Axis(low, high, len(self._values), table=table, ordered=parameter.type != "categorical")
        self._numbers = table if table and not isinstance(self._values[0], bool) else ()
        self._sign = 1 if self._numbers[:1] < self._numbers[-1:] else -1
        self._rising = [self._sign * number for number in self._numbers]
        if not self.axis.ordered or self._rising != sorted(self._rising):
            self._rising = []

    def read(self, value: Value) -> Encoded:
        if (level := self._level_of.get(value_key(value))) is not None:
            return Encoded(self.decode(level), level)
        if self._type == "bool":
            raise ValueError(f"{value_text(value)} is neither true nor false.")
        number = None if isinstance(value, str | bool) else value
        if number is not None:
            near = [
                (abs(listed - number), level)
                for (is_bool, listed), level in self._level_of.items()
                if not is_bool and not isinstance(listed, str)
                if math.isclose(listed, number, rel_tol=_SINGLE_PRECISION if number % 1 else 1e-14)
            ]
            if near:
                return Encoded(self.decode(min(near)[1]), min(near)[1])
        shown = ", ".join(map(value_text, self._values[:10])) + (", ..." if len(self._values) > 10 else "")
        reason = f"{value_text(value)} is not one of the values {shown}."
        if self._baseline is not None and value_key(value) == value_key(self._baseline):
            return Encoded(value, float(len(self._values)), reason)
        return _outside(self.axis, value, None if number is None else self._interpolated(number), reason)

    def decode(self, code: float) -> Value:
        if code == round(code) and 0 <= code < len(self._values):
            return self._values[int(code)]
        return self._baseline if self._baseline is not None else float(f"{self.axis.values(code):.14g}")

    def _interpolated(self, number: float) -> float | None:
        """Numbers that are listed in order have a place for any other number."""
        if len(self._rising) < 2:
            return (number - self.axis.low) / (self.axis.step or 1.0) if self._rising else None
        below = min(max(bisect(self._rising, self._sign * number) - 1, 0), len(self._rising) - 2)
        return below + (number - self._numbers[below]) / (self._numbers[below + 1] - self._numbers[below])


Coder = _Continuous | _Stepped | _Listed


def coder_for(parameter: Parameter, *, searched: bool, baseline: Value | None = None) -> Coder:
    """A plain float has default levels if it is `searched`. Raises `ValueError` with a message for the user."""
    if not isinstance(parameter, RangedParameter):
        return _Listed(parameter, baseline)
    if isinstance(parameter, IntParameter):
        return _Stepped(parameter, 0)
    if parameter.continuous or (parameter.plain and not searched):
        return _Continuous(parameter)
    return _Stepped(parameter, parameter.levels or DEFAULT_FLOAT_LEVELS)
