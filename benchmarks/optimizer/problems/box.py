"""A study's parameters as the unit cube. It shares no code with the product's own spaces, which it helps to judge."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simtell_app.numerics.arrays import Floats

Parameter = Mapping[str, Any]
Point = Mapping[str, Any]


def whole(name: str, low: int, high: int, **fields: Any) -> Parameter:
    return {"name": name, "type": "int", "low": low, "high": high, **fields}


def stepped(name: str, low: float, high: float, step: float) -> Parameter:
    return {"name": name, "type": "float", "low": low, "high": high, "step": step}


def real(name: str, low: float, high: float, **fields: Any) -> Parameter:
    return {"name": name, "type": "float", "low": low, "high": high, "continuous": True, **fields}


def category(name: str, values: Sequence[Any]) -> Parameter:
    return {"name": name, "type": "categorical", "values": list(values)}


def levels_of(parameter: Parameter) -> list[Any] | None:
    """None for a continuous parameter."""
    if parameter["type"] == "bool":
        return [False, True]
    if "values" in parameter:
        return list(parameter["values"])
    if parameter.get("continuous"):
        return None
    low, step = parameter["low"], parameter.get("step", 1)
    return [round(low + step * k, 10) for k in range(int((parameter["high"] - low) / step + 1e-9) + 1)]


def _scaled(parameter: Parameter, value: float) -> float:
    return math.log(value) if parameter.get("log") else value


class Box:
    """Each axis runs from 0 to 1, on a log scale where the parameter asks for one."""

    def __init__(self, study: Mapping[str, Any]) -> None:
        self.parameters: Sequence[Parameter] = study["parameters"]
        self.constraints: Sequence[Mapping[str, Any]] = study.get("constraints", [])
        self.names = [parameter["name"] for parameter in self.parameters]
        self.levels = [levels_of(parameter) for parameter in self.parameters]
        self.positions = [
            None if levels is None else np.array([self._position(axis, value) for value in levels])
            for axis, levels in enumerate(self.levels)
        ]

    def _position(self, axis: int, value: Any) -> float:
        parameter, levels = self.parameters[axis], self.levels[axis]
        if levels is not None and "low" not in parameter:
            return levels.index(value) / (len(levels) - 1)
        low, high = _scaled(parameter, parameter["low"]), _scaled(parameter, parameter["high"])
        return (_scaled(parameter, value) - low) / (high - low)

    def _value(self, axis: int, position: float) -> Any:
        parameter, levels = self.parameters[axis], self.levels[axis]
        if levels is not None:
            return levels[int(np.abs(self.positions[axis] - position).argmin())]
        low, high = parameter["low"], parameter["high"]
        value = low * (high / low) ** position if parameter.get("log") else low + position * (high - low)
        return float(min(max(value, low), high))

    def to_unit(self, point: Point) -> Floats:
        return np.array([self._position(axis, point[name]) for axis, name in enumerate(self.names)])

    def nearest(self, unit: Sequence[float] | Floats) -> dict[str, Any]:
        return {name: self._value(axis, unit[axis]) for axis, name in enumerate(self.names)}

    def slacks(self, point: Point) -> list[Any]:
        """How far inside each bound of the linear constraints. `point` may hold arrays."""
        slacks = []
        for constraint in self.constraints:
            total = sum(weight * point[name] for name, weight in constraint["terms"].items())
            slacks += [total - constraint["min"]] if "min" in constraint else []
            slacks += [constraint["max"] - total] if "max" in constraint else []
        return slacks

    def allows(self, point: Point) -> bool:
        return all(slack >= -1e-9 for slack in self.slacks(point))

    def sample(self, count: int, rng: np.random.Generator) -> list[dict[str, Any]]:
        """Random points that meet the constraints."""
        points: list[dict[str, Any]] = []
        while len(points) < count:
            if self.allows(point := self.nearest(rng.random(len(self.names)))):
                points.append(point)
        return points

    def grid(self, resolution: int = 501) -> dict[str, Any]:
        """A column per parameter: every allowed point, with `resolution` values on each continuous axis."""
        axes = [
            levels or [self._value(axis, position) for position in np.linspace(0, 1, resolution)]
            for axis, levels in enumerate(self.levels)
        ]
        mesh = np.meshgrid(*axes, indexing="ij")
        columns = {name: values.ravel() for name, values in zip(self.names, mesh, strict=True)}
        allowed = np.all([np.ones(mesh[0].size), *(slack >= -1e-9 for slack in self.slacks(columns))], axis=0)
        return {name: column[allowed] for name, column in columns.items()}
