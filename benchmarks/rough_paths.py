"""Random rough functions on [0, 1], and the exact error of a broken line through points of one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simtell_app.numerics.arrays import Floats

Curve = Callable[[Floats], Floats]
_CELLS_PER_GAP = 32


@dataclass(frozen=True)
class Process:
    """trend(t) + scale(t)·X(clock(t)), where Cov X = (1 - |s - t|)/2 and `clock` rises within [0, 1].

    X has the independent increments of Brownian motion, and X(0) + X(1) = 0. The roughness is scale·√clock'.
    """

    trend: Curve
    scale: Curve
    clock: Curve


PROCESSES = {
    # The test function of Müller-Gronbach and Ritter (1998).
    "paper": Process(lambda t: 2 * t, lambda t: 0.5 + 5 * t**2, lambda t: (np.tanh(15 * t - 5) + 1) / 2),
    "growing": Process(lambda t: np.sin(3 * t), np.ones_like, lambda t: np.expm1(10 * t) / np.expm1(10)),
    "steep trend": Process(lambda t: 100 * t, np.ones_like, lambda t: (np.tanh(10 * t - 6) + 1) / 2),
    "two bursts": Process(
        np.zeros_like, np.ones_like, lambda t: (np.tanh(20 * t - 4) + np.tanh(14 * t - 10) + 2) / 4
    ),
    "half flat": Process(np.zeros_like, np.ones_like, lambda t: np.maximum(t - 0.55, 0) + 1e-12 * t),
    "even": Process(np.zeros_like, np.ones_like, lambda t: t),
}


@dataclass(frozen=True)
class Errors:
    """The normal law of the function minus the broken line, given the path at the line's points.

    It is stated at the midpoints `t` of small cells of length `dt`, and for the integral.
    """

    t: Floats
    dt: Floats
    bias: Floats
    variance: Floats
    integral_variance: float

    @property
    def integral_bias(self) -> float:
        return float(self.bias @ self.dt)

    @property
    def squared_l2(self) -> float:
        return float((self.bias**2 + self.variance) @ self.dt)

    @property
    def squared_integral(self) -> float:
        return self.integral_bias**2 + self.integral_variance


class Path:
    """One path of a process, drawn exactly, as and where it is evaluated."""

    def __init__(self, process: Process, rng: np.random.Generator) -> None:
        self._process, self._rng = process, rng
        self._clock = np.array([0.0, 1.0])
        self._x = np.array([-0.5, 0.5]) * rng.standard_normal()

    def __call__(self, t: Floats) -> Floats:
        clock = self._process.clock(t)
        merged = np.union1d(self._clock, clock)
        # A free Brownian motion minus its broken line through the known times is a bridge in every gap.
        free = np.cumsum(np.sqrt(np.diff(merged, prepend=0.0)) * self._rng.standard_normal(len(merged)))
        self._x = free + np.interp(merged, self._clock, self._x - free[np.searchsorted(merged, self._clock)])
        self._clock = merged
        return self._process.trend(t) + self._process.scale(t) * self._x[np.searchsorted(merged, clock)]

    def errors(self, nodes: Floats) -> Errors:
        """`nodes` rise from 0 to 1, and include every point at which the path was evaluated."""
        process, values = self._process, self(nodes)
        dt = np.diff(nodes)[:, None] / _CELLS_PER_GAP
        edges = nodes[:-1, None] + dt * np.arange(_CELLS_PER_GAP + 1)
        t = edges[:, :-1] + dt / 2
        clock, edge_clock, scale = process.clock(t), process.clock(edges), process.scale(t)
        start, end = edge_clock[:, :1], edge_clock[:, -1:]
        span = np.maximum(end - start, 1e-300)
        mean = process.trend(t) + scale * np.interp(clock, self._clock, self._x)
        # ∫ scale·bridge dt has the variance ∫ (G - Ḡ)² d clock, with G the integral of the scale.
        ticks = np.diff(edge_clock)
        accumulated = (np.cumsum(scale, axis=1) - scale / 2) * dt
        centred = accumulated - np.sum(accumulated * ticks, axis=1, keepdims=True) / span
        return Errors(
            t.ravel(),
            np.broadcast_to(dt, t.shape).ravel(),
            (mean - np.interp(t, nodes, values)).ravel(),
            np.maximum(scale**2 * (clock - start) * (end - clock) / span, 0).ravel(),
            float(np.sum(centred**2 * ticks)),
        )
