"""From the cells of the parameters' columns to points, and whether each lies in the study's space."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from simtell_app.schemas.parameters import (
    FloatParameter,
    ListedParameter,
    Parameter,
    RangedParameter,
    Value,
)
from simtell_app.spreadsheets.headings import phrases
from simtell_app.spreadsheets.numbers import Unreadable, is_percentage
from simtell_app.spreadsheets.rounding import is_rounded, onto_constraints
from simtell_app.spreadsheets.rows import Cell, shown
from simtell_app.spreadsheets.spelling import Vocabulary, unmarked
from simtell_app.strategies.codec import Codec
from simtell_app.strategies.coders import Encoded

_TRUTH = dict.fromkeys(phrases("true t yes y on wahr ja vrai oui verdadero vero waar"), True)
_TRUTH |= dict.fromkeys(phrases("false f no n off falsch nein faux non falso onwaar"), False)
# A range that ends above this may well count in percent, so that 30% is 30.
_LARGEST_FRACTION = 5


class Point(NamedTuple):
    """`outside` says why the point is not in the space, and blames the parameter `axis`."""

    values: tuple[Value, ...]
    axis: int = 0
    outside: str | None = None


def spelled_values(parameter: Parameter, cells: Sequence[Cell]) -> dict[Cell, Value | Unreadable]:
    """The cells that spell one of the parameter's listed values."""
    if not isinstance(parameter, ListedParameter):
        return {}
    vocabulary, spelled = Vocabulary(parameter.values), dict[Cell, Value | Unreadable]()
    has_bools = any(isinstance(value, bool) for value in parameter.values)
    for cell in {cell for cell in cells if isinstance(cell, str)}:
        matches = vocabulary.match(cell)[1]
        if len(matches) > 1:
            spelled[cell] = Unreadable(f"{shown(cell)} fits several values. Write it exactly.")
        elif matches:
            spelled[cell] = matches[0]
        elif has_bools and (word := cell.strip().casefold()) in _TRUTH:
            spelled[cell] = _TRUTH[word]
    return spelled


def _listed_values(
    parameter: ListedParameter, numbers: Mapping[Cell, float | Unreadable]
) -> dict[Cell, Value | Unreadable]:
    """A cell that spells no listed value may still be the same number as one: 7 for "007", or 1 for true."""
    labels: dict[float, list[Value]] = {}
    for value in parameter.values:
        with suppress(ValueError):
            labels.setdefault(float(value), []).append(value)

    def value_of(cell: Cell, number: float | Unreadable) -> Value | Unreadable:
        if isinstance(number, Unreadable):
            return unmarked(str(cell).strip())[:200].replace("\0", "") or number if number.is_text else number
        if len(matches := labels.get(number, [])) == 1:
            return matches[0]
        return int(number) if number.is_integer() and abs(number) <= 2**53 else number

    return {cell: value_of(cell, number) for cell, number in numbers.items()}


def _ranged_value(parameter: RangedParameter, cell: Cell, number: float | Unreadable) -> Value | Unreadable:
    if isinstance(number, Unreadable) or not number or not is_percentage(cell):
        return number
    percent, low, high = float(f"{100 * number:.15g}"), parameter.low, parameter.high
    if high <= _LARGEST_FRACTION or not low <= percent <= high:
        return number
    if number < low or (parameter.type == "int" and number % 1):
        return percent
    return Unreadable(f"{shown(cell)} can mean {number:g} or {percent:g}. Write the number without the sign.")


def _neighbours(parameter: Parameter, codec: Codec, axis: int, number: float) -> list[float]:
    """The values that a number may have been rounded from: the nearest bound or level."""
    scale = codec.space.axes[axis]
    if not isinstance(parameter, FloatParameter) and scale.table is None:
        return []
    if not scale.continuous and not scale.ordered and scale.table is not None:
        return list(scale.table)
    code = float(scale.nearest(number))
    return [
        float(codec.decode([code if each == axis else 0 for each in range(len(codec.names))])[parameter.name])
    ]


def read_values(
    parameter: Parameter,
    codec: Codec,
    axis: int,
    spelled: Mapping[Cell, Value | Unreadable],
    numbers: Mapping[Cell, float | Unreadable],
) -> dict[Cell, Encoded | Unreadable]:
    """What each distinct cell of a parameter's column holds."""
    if isinstance(parameter, ListedParameter):
        values = {**spelled, **_listed_values(parameter, numbers)}
    else:
        values = {cell: _ranged_value(parameter, cell, number) for cell, number in numbers.items()}

    def read(value: Value) -> Encoded | Unreadable:
        try:
            reading = codec.read_value(axis, value)
        except ValueError as error:
            return Unreadable(str(error))
        if reading.outside and isinstance(value, float):
            exact = [each for each in _neighbours(parameter, codec, axis, value) if is_rounded(value, each)]
            if len(exact) == 1 and exact[0] != value:
                return read(exact[0])
        return reading

    return {cell: value if isinstance(value, Unreadable) else read(value) for cell, value in values.items()}


def locate(rows: Sequence[Sequence[Encoded]], parameters: Sequence[Parameter], codec: Codec) -> list[Point]:
    """Of the points that break a constraint, only the first says by how much, which takes a while to work out."""
    points = []
    for row in rows:
        values, _, reasons, _ = zip(*row, strict=True)
        axis = next((axis for axis, reason in enumerate(reasons) if reason), 0) if any(reasons) else 0
        points.append(Point(values, axis, reasons[axis]))
    inside = [index for index, point in enumerate(points) if not point.outside] * codec.space.constrained
    if not inside:
        return points
    codes = np.array([[reading.code for reading in rows[index]] for index in inside], dtype=float)
    broken = np.flatnonzero(~codec.space.feasible(codes))
    floats = [axis for axis, parameter in enumerate(parameters) if isinstance(parameter, FloatParameter)]
    mended = _mended([rows[inside[each]] for each in broken], floats, codec) if floats and len(broken) else {}
    explained = False
    for count, each in enumerate(broken.tolist()):
        index = inside[each]
        if count in mended:
            points[index] = Point(mended[count])
        elif explained:
            points[index] = points[index]._replace(outside="The point is infeasible too.")
        else:
            names, detail = codec.why_infeasible(codes[each])
            points[index], explained = Point(points[index].values, codec.names.index(names[0]), detail), True
    return points


def _mended(
    rows: Sequence[Sequence[Encoded]], floats: list[int], codec: Codec
) -> dict[int, tuple[Value, ...]]:
    """By their index, the points that meet the constraints once their rounding is undone."""
    values = codec.space.values([[reading.code or 0.0 for reading in row] for row in rows])
    values[:, floats] = [[float(row[axis].value) for axis in floats] for row in rows]
    moved = onto_constraints(values, floats, codec.space)
    arrived = np.flatnonzero((codec.space.excess(moved) <= 0).all(axis=1)).tolist()
    points = {}
    for index in arrived:
        point = [reading.value for reading in rows[index]]
        for axis in floats:
            point[axis] = float(f"{moved[index, axis]:.15g}")
        points[str(index)] = dict(zip(codec.names, point, strict=True))
    admitted = codec.admit(points, "skip") if points else []
    return {index: point for index, point in zip(arrived, admitted, strict=True) if point is not None}
