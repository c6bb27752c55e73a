"""How the state (X, ..., X^(m-1)) and the functional T move from one point to the next.

Covariances are held as triangular square roots, and are never subtracted: an error of size h^(2m+1) is then as
accurate as its inputs, at any step h.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.regular.model import Model

_NODE_COUNT = 10
_CELLS_PER_BATCH = 2048
# Growth over one interval costs its logarithm in digits.
_LARGEST_GROWTH = 1e9


class RunawayDrift(ArithmeticError):
    """The drift makes the process grow too much between two neighbouring points."""


@dataclass(frozen=True)
class Steps:
    """Over step i the vector (state, T) is multiplied by `transition[i]` and gains noise `root[i]' @ N(0, I)`.

    Both are (steps, m + 1, m + 1), and `root` is upper triangular.
    """

    transition: Floats
    root: Floats

    def __getitem__(self, index: slice | Ints) -> "Steps":
        return Steps(self.transition[index], self.root[index])

    def then(self, later: "Steps") -> "Steps":
        noise = np.concatenate([self.root @ later.transition.mT, later.root], axis=1)
        return Steps(later.transition @ self.transition, triangular_root(noise))

    @property
    def state_transition(self) -> Floats:
        return self.transition[:, :-1, :-1]

    @property
    def state_root(self) -> Floats:
        return self.root[:, :-1, :-1]


def triangular_root(rows: Floats) -> Floats:
    """For each matrix A of a stack, the upper triangular R with R'R = A'A."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def regression_weights(root: Floats) -> Floats:
    """From the `triangular_root` of a covariance, the weights of the other variables in the last one's mean."""
    return np.asarray(np.linalg.solve(root[:, :-1, :-1], root[:, :-1, -1:]))[..., 0]


def interval_steps(model: Model, points: Floats) -> Steps:
    """The steps between rising `points`, which run from `model.low` to `model.high`."""
    cells, first, _ = _cut(model, points, np.empty(0))
    return _whole_intervals(_accumulate(cells, first), first)


def split_steps(model: Model, points: Floats, at: Floats) -> tuple[Steps, Steps, Steps, Ints]:
    """`interval_steps`; then for each of `at` the step up to it, the step on from it, and its interval."""
    cells, first, starting_at = _cut(model, points, at)
    since_start = _accumulate(cells, first)
    until_end = _accumulate(cells[::-1], np.roll(first, -1)[::-1], backward=True)[::-1]
    interval = np.cumsum(first)[starting_at] - 1
    return (
        _whole_intervals(since_start, first),
        since_start[starting_at - 1],
        until_end[starting_at],
        interval,
    )


def _whole_intervals(since_start: Steps, first: Bools) -> Steps:
    steps = since_start[np.flatnonzero(np.roll(first, -1))]
    if not np.abs(np.diagonal(steps.transition, axis1=1, axis2=2)).max() <= _LARGEST_GROWTH:
        raise RunawayDrift
    return steps


def _cut(model: Model, points: Floats, at: Floats) -> tuple[Steps, Bools, Ints]:
    """Short cells in order, which of them open an interval, and the cell that starts at each of `at`."""
    starts = np.concatenate([points[:-1], at, np.setdiff1d(model.knots, points)])
    order = np.argsort(starts, kind="stable")
    edges = np.append(starts[order], points[-1])
    batches = [
        _cell_steps(model, edges[start : start + _CELLS_PER_BATCH + 1])
        for start in range(0, len(starts), _CELLS_PER_BATCH)
    ]
    cells = Steps(np.concatenate([b.transition for b in batches]), np.concatenate([b.root for b in batches]))
    intervals = len(points) - 1
    return cells, order < intervals, np.argsort(order)[intervals : intervals + len(at)]


def _accumulate(steps: Steps, first: Bools, *, backward: bool = False) -> Steps:
    """Each step joined to those before it, back to the nearest `first`: a segmented scan, by pairs."""
    total = Steps(steps.transition.copy(), steps.root.copy())
    if first.all():
        return total

    def join_to_previous(positions: Ints) -> None:
        positions = positions[~first[positions]]
        previous, own = total[positions - 1], total[positions]
        joined = own.then(previous) if backward else previous.then(own)
        total.transition[positions], total.root[positions] = joined.transition, joined.root

    odd = np.arange(1, len(first), 2)
    join_to_previous(odd)
    pairs = _accumulate(total[odd], first[odd] | first[odd - 1], backward=backward)
    total.transition[odd], total.root[odd] = pairs.transition, pairs.root
    join_to_previous(np.arange(2, len(first), 2))
    return total


def _collocation() -> tuple[Floats, Floats, Floats]:
    """Gauss nodes and weights on [0, 1], and the matrix from values there to integrals from each node up to 1."""
    nodes, weights = legendre.leggauss(_NODE_COUNT)
    antiderivatives = legendre.legint(np.linalg.inv(legendre.legvander(nodes, _NODE_COUNT - 1)), lbnd=1)
    return (nodes + 1) / 2, weights / 2, -legendre.legval(nodes, antiderivatives) / 2


_NODES, _WEIGHTS, _TAIL_INTEGRALS = _collocation()


def _cell_steps(model: Model, edges: Floats) -> Steps:
    """Solve the adjoint equation backward over every cell, by Picard sweeps on Gauss nodes.

    Each of the m + 1 quantities at a cell's end is p(start)·state(start) + ∫ p_(m-1)·√α·dW, where
    -p_j' = p_(j-1) - a_j·p_(m-1), and T adds ρ to -p_0'.
    """
    m = model.order
    widths = np.diff(edges)[:, None]
    t = edges[:-1, None] + widths * _NODES
    drift = [a(t) for a in model.drift]
    source = np.zeros((m + 1, *t.shape))
    if model.weight is not None:
        source[m] = model.weight(t)
    transition = np.tile(np.eye(m + 1), (len(t), 1, 1))
    response = np.zeros_like(source)
    for _ in range(_sweeps(2 * model.rate * widths.max())):
        p = source
        for j in range(m):
            slope = (p - drift[j] * response if drift else p) * widths
            p = slope @ _TAIL_INTEGRALS
            p[j] += 1
            transition[:, :, j] = (slope @ _WEIGHTS).T
            transition[:, j, j] += 1
        response = p
    if model.trend is not None:
        response[m] = model.eta(t)[0]
    noise = response * np.sqrt(model.alpha(t) * widths * _WEIGHTS)
    return Steps(transition, triangular_root(noise.transpose(1, 2, 0)))


def _sweeps(reach: float) -> int:
    """After k sweeps the error is under reach^k/k!."""
    return next(k for k in range(1, 60) if reach**k / math.factorial(k) < 1e-16)
