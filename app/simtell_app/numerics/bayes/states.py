"""Designs on listed candidates that gain and lose one run at a time, by rank-one updates."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import blas

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.bayes.criteria import ExactProfile
from simtell_app.numerics.bayes.problem import BLOCK_ENTRIES, BayesProblem
from simtell_app.numerics.kernels import row_blocks

_CACHED_ENTRIES = 40_000_000
_SCREENING_TARGETS = 24
_SHORTLIST = 8


class DesignState(ABC):
    """`counts[i]` runs at `sites[i]`. `move_cost` is roughly the microseconds of a removal and an addition."""

    counts: Ints
    move_cost: float

    def __init__(self, problem: BayesProblem, sites: Floats) -> None:
        self.problem, self.sites = problem, np.asfortranarray(sites)
        # For G: the maximum is smoothed over this distance, so that moves which help one of several peaks count.
        self.softness = 0.0
        capacity = min(len(sites), max(_CACHED_ENTRIES // len(sites), 2 * _SCREENING_TARGETS))
        self._cache = np.empty((capacity, len(sites)))
        self._cache_row = np.full(len(sites), -1)
        self._cached = 0

    def rows(self, indices: Ints) -> Floats:
        """ρ from these sites to all sites."""
        if len(indices) > len(self._cache):
            return self.problem.rho(self.sites[indices], self.sites)
        positions = self._cache_row[indices]
        if positions.min(initial=0) < 0:
            missing = np.unique(indices[positions < 0])
            if self._cached + len(missing) > len(self._cache):
                self._cache_row[:], self._cached, missing = -1, 0, np.unique(indices)
            self._cache_row[missing] = self._cached + np.arange(len(missing))
            self._cache[self._cache_row[missing]] = self.problem.rho(self.sites[missing], self.sites)
            self._cached += len(missing)
        return self._cache[self._cache_row[indices]]

    def row(self, site: int) -> Floats:
        position = self._cache_row[site]
        return self._cache[position] if position >= 0 else self.rows(np.array([site]))[0]

    @abstractmethod
    def reset(self, counts: Ints) -> None:
        """Start again from these counts, which also sheds the updates' rounding."""

    @abstractmethod
    def change(self, site: int, by: int) -> None:
        """Add (1) or remove (-1) a run."""

    @abstractmethod
    def addition_losses(self, incumbent: int) -> Floats:
        """Per site, a number that rises with the loss after a run is added there.

        It is infinite at a site that was screened out, which the `incumbent` never is.
        """

    @abstractmethod
    def loss(self) -> float: ...

    @abstractmethod
    def profile(self) -> Floats:
        """At every site, what criterion G takes the maximum of, give or take a constant."""

    def _worst_case_losses(
        self, incumbent: int, after: Callable[[Ints, bool], Floats], offsets: Floats
    ) -> Floats:
        """`after(indices, False)` is the profile after a run at each of `indices`, a row for each.

        `after(indices, True)` is the profile at `indices` after a run at each site, a column for each.
        The worst few targets bound every site's loss from below; only the most promising get a full look,
        and their own worst targets sharpen the bound.
        """
        losses = np.full(len(self.sites), np.inf)
        bounds = np.full(len(self.sites), -np.inf)
        targets = _smallest(-self.profile(), _SCREENING_TARGETS)
        for screening in range(3):
            bounds = np.maximum(bounds, soft_maximum(after(targets, True).T, self.softness) + offsets)
            hopeful = np.where(np.isinf(losses), bounds, np.inf)
            if hopeful.min() >= losses.min():
                break
            shortlist = _smallest(hopeful, _SHORTLIST)
            shortlist = np.append(shortlist, incumbent) if screening == 0 else shortlist
            profiles = after(shortlist, False)
            losses[shortlist] = soft_maximum(profiles, self.softness) + offsets[shortlist]
            targets = np.unique(profiles.argmax(axis=1))
        return losses


def soft_maximum(values: Floats, softness: float) -> Floats:
    """Along the last axis: softness·log Σ exp(values/softness), or the maximum at softness 0."""
    top = values.max(axis=-1)
    if softness == 0:
        return top
    return top + softness * np.log(np.exp(np.maximum((values - top[..., None]) / softness, -50)).sum(axis=-1))


def _smallest(values: Floats, count: int) -> Ints:
    return np.arange(len(values)) if len(values) <= count else np.argpartition(values, count)[:count]


class AsymptoticState(DesignState):
    """Holds Σ counts·ρ at every site. `mean_correlations` is E ρ(Π, ·) there, for A."""

    def __init__(self, problem: BayesProblem, sites: Floats, mean_correlations: Floats | None = None) -> None:
        super().__init__(problem, sites)
        self._runs = problem.runs or 1
        self._pull = np.zeros(len(sites)) if mean_correlations is None else problem.omega * mean_correlations
        self.move_cost = 250 + 0.35 * len(sites) if problem.criterion == "G" else 20 + 0.01 * len(sites)

    def reset(self, counts: Ints) -> None:
        self.counts = counts.copy()
        self._potential = np.zeros(len(counts))
        for site in np.flatnonzero(counts).tolist():
            self._potential += counts[site] / self._runs * self.row(site)

    def change(self, site: int, by: int) -> None:
        self.counts[site] += by
        self._potential += by / self._runs * self.row(site)

    def addition_losses(self, incumbent: int) -> Floats:
        losses = (2 * self.problem.repulsion * self._potential - self._pull) / self._runs
        if self.problem.criterion != "G":
            return losses
        profile, lift = self.profile(), self.problem.omega / self._runs

        def after(indices: Ints, at_indices: bool) -> Floats:
            return (profile[indices, None] if at_indices else profile) - lift * self.rows(indices)

        return self._worst_case_losses(incumbent, after, losses)

    def loss(self) -> float:
        loss = self.counts @ (self.problem.repulsion * self._potential - self._pull) / self._runs
        return float(
            loss + (soft_maximum(self.profile(), self.softness) if self.problem.criterion == "G" else 0)
        )

    def profile(self) -> Floats:
        return -self.problem.omega * self._potential


class ExactState(DesignState):
    """Holds the posterior variance at every site, W = M⁻¹ and the kriging weights U = W·K.

    Slot 0 is the mean and each other slot a site with runs: M is their ρ + σ²/counts, bordered by ones with -1/v in
    the corner, and K is their ρ to all sites under a row of ones. The posterior covariance is ρ - K'U.
    For A, `quadrature` holds the targets and their masses, and the state also follows Σ_t π_t·Cov(t, x)² for each x.
    """

    def __init__(
        self, problem: BayesProblem, sites: Floats, quadrature: tuple[Floats, Floats] | None = None
    ) -> None:
        # Downdates cannot carry more extreme values, and the best design hardly moves beyond them.
        noise = min(max(problem.noise, 1e-6 if problem.criterion == "A" else 1e-8), 1e7)
        mean_variance = min(max(problem.mean_variance, 1e-12), 1e6)
        super().__init__(replace(problem, noise=noise, mean_variance=mean_variance), sites)
        self._slots = min(problem.runs or 1, len(sites)) + 1
        self._gram = None if quadrature is None else _gram(problem, sites, *quadrature)
        size = self._slots * len(sites)
        self.move_cost = {
            "D": 45 + 0.0012 * size + 0.01 * len(sites),
            "A": 90 + 0.002 * size + 0.02 * len(sites),
            "G": 350 + 0.007 * size + 0.45 * len(sites),
        }[problem.criterion]

    def reset(self, counts: Ints) -> None:
        self.counts = counts.copy()
        support = np.flatnonzero(counts)
        used = len(support) + 1
        # The index one past the last site stands for the constant 1.
        self._site_in = np.full(self._slots, len(counts))
        self._site_in[1:used] = support
        self._k, self._u = np.zeros((2, self._slots, len(counts)))
        self._k[0], self._k[1:used] = 1.0, self.rows(support)
        bordered = np.ones((used, used))
        bordered[0, 0] = -1 / self.problem.mean_variance
        bordered[1:, 1:] = self._k[1:used, support] + np.diag(self.problem.noise / counts[support])
        self._w = np.zeros((self._slots, self._slots))
        self._w[:used, :used] = np.linalg.inv(bordered)
        self._u[:used] = self._w[:used, :used] @ self._k[:used]
        if self.problem.noise < 1e-3:
            self._u[:used] += self._w[:used, :used] @ (self._k[:used] - bordered @ self._u[:used])
        self._variance = 1 - np.einsum("kn,kn->n", self._k, self._u)
        if self._gram is not None:
            self._g = self._gram[self._site_in]
            twice_less_once = 2 * self._g[:, :-1] - self._g[:, self._site_in] @ self._u
            self._reach = self._gram.diagonal()[:-1] - np.einsum("kn,kn->n", self._u, twice_less_once)

    def change(self, site: int, by: int) -> None:
        before, after = int(self.counts[site]), int(self.counts[site]) + by
        self.counts[site] = after
        if before == 0:
            slot = 1 + int(np.argmax(self._site_in[1:]))
            self._site_in[slot], self._k[slot] = site, self.row(site)
            if self._gram is not None:
                self._g[slot] = self._gram[site]
            combination = -self._u[:, site]
            combination[slot] = 1.0
            covariance = combination @ self._k
            self._update(combination, covariance, -1 / (self.problem.noise + max(self._variance[site], 0)))
            return
        slot = int(np.argmax(self._site_in == site))
        pivot = self._w[slot, slot] - by * before * after / self.problem.noise
        self._update(self._w[slot].copy(), self._u[slot].copy(), 1 / pivot)
        if after == 0:
            self._site_in[slot] = len(self.counts)
            self._w[slot] = self._w[:, slot] = self._u[slot] = 0.0

    def _update(self, combination: Floats, shape: Floats, factor: float) -> None:
        """The covariance gains factor·φφ', where φ = combination'K has the values `shape`."""
        if self._gram is not None:
            overlap = combination @ self._g
            among = overlap[self._site_in]
            with_covariance = overlap[:-1] - among @ self._u
            self._reach += factor * shape * (2 * with_covariance + factor * (among @ combination) * shape)
        self._variance += factor * shape * shape
        blas.dger(-factor, combination, combination, a=self._w.T, overwrite_a=True)
        blas.dger(-factor, shape, combination, a=self._u.T, overwrite_a=True)

    def addition_losses(self, incumbent: int) -> Floats:
        if self.problem.criterion == "D":
            return -self._variance
        spread = self.problem.noise + np.maximum(self._variance, 0)
        if self.problem.criterion == "A":
            return -self._reach / spread

        def after(indices: Ints, at_indices: bool) -> Floats:
            squares = (self.rows(indices) - self._k[:, indices].T @ self._u) ** 2
            if at_indices:
                return self._variance[indices, None] - squares / spread
            return self._variance - squares / spread[indices, None]

        return self._worst_case_losses(incumbent, after, np.zeros(len(spread)))

    def loss(self) -> float:
        if self.problem.criterion == "G":
            return float(soft_maximum(self._variance, self.softness))
        if self._gram is not None:
            return float(1 - np.vdot(self._w, self._g[:, self._site_in]))
        support = np.flatnonzero(self.counts)
        among = self.problem.rho(self.sites[support], self.sites[support])
        return float(ExactProfile(self.problem, among, self.counts[support].astype(float)).d_loss)

    def profile(self) -> Floats:
        return self._variance


def _gram(problem: BayesProblem, sites: Floats, targets: Floats, masses: Floats) -> Floats:
    """Σ_t π_t·ρ(x, t)·ρ(y, t) for all sites x and y, and for the constant 1 as a last one."""
    gram = np.zeros((len(sites) + 1, len(sites) + 1))
    for block in row_blocks(len(targets), len(sites), BLOCK_ENTRIES):
        factor = np.pad(problem.rho(targets[block], sites), ((0, 0), (0, 1)), constant_values=1.0)
        factor *= np.sqrt(masses[block, None])
        gram += factor.T @ factor
    return gram
