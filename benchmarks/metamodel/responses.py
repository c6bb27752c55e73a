"""Simulations whose mean response is known everywhere."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from simtell_app.numerics.arrays import Floats

_CUSTOMERS = 1_000


@dataclass(frozen=True)
class Response:
    """`truth` takes (m, d) points, and `simulate` one point and a count of replications."""

    low: list[float]
    high: list[float]
    truth: Callable[[Floats], Floats]
    simulate: Callable[[Floats, int, Generator], Floats]

    @property
    def parameters(self) -> list[dict[str, Any]]:
        bounds = enumerate(zip(self.low, self.high, strict=True))
        return [
            {"name": f"x{axis}", "type": "float", "low": low, "high": high} for axis, (low, high) in bounds
        ]

    def scaled(self, unit: Floats) -> Floats:
        return np.clip(self.low + unit * np.subtract(self.high, self.low), self.low, self.high)


def _queue_waits(arrival: float, service: float, count: int, rng: Generator) -> Floats:
    """The average wait of 1,000 customers of an M/M/1 queue, by Lindley's recursion from the steady state."""
    steps = rng.exponential(1 / service, (count, _CUSTOMERS)) - rng.exponential(
        1 / arrival, (count, _CUSTOMERS)
    )
    steps[:, 0] = (rng.random(count) < arrival / service) * rng.exponential(1 / (service - arrival), count)
    walk = np.cumsum(steps, axis=1)
    return (walk - np.minimum(np.minimum.accumulate(walk, axis=1), 0)).mean(axis=1)


def _with_normal_noise(
    dimension: int, truth: Callable[[Floats], Floats], std: Callable[[Floats], Floats]
) -> Response:
    def simulate(point: Floats, count: int, rng: Generator) -> Floats:
        return truth(point[None]) + std(point[None]) * rng.standard_normal(count)

    return Response([0.0] * dimension, [1.0] * dimension, truth, simulate)


def _branin(x: Floats) -> Floats:
    u, w = 15 * x[:, 0] - 5, 15 * x[:, 1]
    return (
        (w - 5.1 * u**2 / (4 * np.pi**2) + 5 * u / np.pi - 6) ** 2
        + 10 * (1 - 1 / (8 * np.pi)) * np.cos(u)
        + 10
    )


def _friedman(x: Floats) -> Floats:
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def _ripples(x: Floats) -> Floats:
    return np.sin(3 * x[:, 0] + 4 * x[:, 1] * x[:, 2]) + np.exp(-8 * ((x - 0.6) ** 2).sum(axis=1))


def _robot_arm(x: Floats) -> Floats:
    """The reach of four segments, with angles of up to half a turn."""
    return np.abs((x[:, :4] * np.exp(1j * np.pi * np.cumsum(x[:, 4:], axis=1))).sum(axis=1))


def _kink(x: Floats) -> Floats:
    return np.abs(x[:, 0] + x[:, 1] - 0.8) + np.maximum(x[:, 1] - 0.6, 0)


def _crease(x: Floats) -> Floats:
    return np.abs(x[:, 0] - x[:, 1]) + np.sin(3 * x[:, 2] * x[:, 3]) + x[:, 4:].sum(axis=1) ** 2 / 8


RESPONSES = {
    "queue": Response(
        [0.1],
        [0.9],
        lambda x: x[:, 0] / (1 - x[:, 0]),
        lambda x, count, rng: _queue_waits(x[0], 1.0, count, rng),
    ),
    "branin": _with_normal_noise(2, _branin, lambda x: 2 + 0.3 * _branin(x)),
    "kink": _with_normal_noise(2, _kink, lambda x: np.full(len(x), 0.3)),
    "ripples": _with_normal_noise(3, _ripples, lambda x: 0.1 * np.exp(3 * x[:, 0])),
    "friedman": _with_normal_noise(5, _friedman, lambda x: 0.5 + 6 * x[:, 3] ** 2),
    "arm": _with_normal_noise(8, _robot_arm, lambda x: 0.1 + 0.4 * x[:, 0]),
    "crease": _with_normal_noise(8, _crease, lambda x: np.full(len(x), 0.2)),
}
