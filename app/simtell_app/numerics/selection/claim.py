"""What a stop claims about an answer, and the chance that it is false.

The answer is a *front* of points: one for a single objective, none where nothing is feasible. The claim has 3 parts.

1. Every point of the front meets every limit.
2. Every point that meets the limits with their margins to spare is matched by a point of the front, to within the
   tolerance in all objectives.
3. No such point beats a point of the front by more than the tolerance in all objectives.

With one objective the last two are the same, and the chance that all hold is the probability of good selection.
Outputs are numbered, and every objective is minimised.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.gp.transforms import Transform


@dataclass(frozen=True)
class Band:
    """`low` ≤ the output's mean ≤ `high`, either of which may be infinite."""

    output: int
    low: float
    high: float
    margin: float = 0.0


@dataclass(frozen=True)
class Marginals:
    """(outputs, m) normal laws of the transformed responses at m points."""

    mean: Floats
    std: Floats

    def at(self, rows: np.ndarray) -> "Marginals":
        return Marginals(self.mean[:, rows], self.std[:, rows])


@dataclass(frozen=True)
class Challenges:
    """Per draw: the `rival` that does most against the claim, the point of the front and the objective in which it
    does so, and its `gap`, in tolerances. Above 1 the claim is false, as it is where a limit is `broken`."""

    rival: Ints
    incumbent: Ints
    objective: Ints
    gap: Floats
    broken: Bools


@dataclass(frozen=True)
class Claim:
    """The first outputs are the objectives, one for each of the `tolerances`. Every output has a transform."""

    tolerances: Floats
    bands: Sequence[Band]
    transforms: Sequence[Transform]

    def values(self, transformed: Floats) -> Floats:
        """An array whose first axis is the outputs, or the first of them, in their own units."""
        return np.array(
            [each.backward(part) for each, part in zip(self.transforms, transformed, strict=False)]
        )

    def log_chances(self, laws: Marginals, *, spare: bool = False) -> Floats:
        """(bands, m): the log of the chance that each limit is met, if `spare` by its margin."""
        chances = np.zeros((len(self.bands), laws.mean.shape[1]))
        for row, band in zip(chances, self.bands, strict=True):
            ends = np.array([band.low, band.high]) + spare * band.margin * np.array([1, -1])
            low, high = (
                self.transforms[band.output].forward(ends)[:, None] - laws.mean[band.output]
            ) / laws.std[band.output]
            # In the tail that is nearer to the mean, so that a tiny chance keeps its digits.
            inner, outer = np.minimum(high, -low), np.minimum(low, -high)
            near, far = log_ndtr(np.maximum(inner, -1e8)), log_ndtr(outer)
            row[:] = near + np.log(-np.expm1(np.minimum(far - near, -1e-300)))
        return chances

    def leads(self, laws: Marginals, front: Marginals, spreads: Floats, by: float) -> Floats:
        """(objectives, p, m): in standard deviations, how far each point is expected to lead each of the p points of
        the front by more than `by` tolerances. `spreads` are the standard deviations of the transformed differences."""
        count = len(self.tolerances)
        targets = self.values(front.mean[:count]) - by * self.tolerances[:, None]
        levels = np.array([each.forward(row) for each, row in zip(self.transforms, targets, strict=False)])
        return np.clip((levels[:, :, None] - laws.mean[:count, None]) / spreads, -1e4, 1e4)

    def log_threats(self, laws: Marginals, front: Marginals, spreads: Floats) -> Floats:
        """(m,): about the log of the chance that each point makes the claim false. It is exact for one objective."""
        feasible = self.log_chances(laws, spare=True).sum(axis=0)
        if not front.mean.shape[1]:
            return feasible
        leads = self.leads(laws, front, spreads, 1.0)
        return feasible + log_ndtr(np.maximum(leads.max(axis=0).min(axis=0), leads.min(axis=0).max(axis=0)))

    def log_improvements(self, laws: Marginals, front: Marginals, spreads: Floats) -> Floats:
        """(m,): about the log of each point's expected improvement on the front, in transformed units.

        As in the claim, a point counts only if it meets the limits with their margins to spare.
        """
        feasible = self.log_chances(laws, spare=True).sum(axis=0)
        if not front.mean.shape[1]:
            return feasible
        leads = self.leads(laws, front, spreads, 0.0)
        near = np.maximum(leads, -30.0)
        gains = np.log(near * ndtr(near) + np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi)) + np.log(spreads)
        return feasible + (gains + leads - near).max(axis=0).min(axis=0)

    def gaps(self, values: Floats, front: Floats) -> Floats:
        """How many tolerances each point falls short of being matched by the front. Both are `values` of objectives,
        with the points on the second axis and any further axes in common."""
        gaps = np.full(values.shape[1:], np.inf)
        for leads in self._leads_in_tolerances(values, front):
            np.minimum(gaps, leads.max(axis=0), out=gaps)
        return gaps

    def standing(self, values: Floats, front: Ints) -> tuple[Floats, Bools]:
        """From (outputs, m, draws) `values`: the (m, draws) gap by which each point challenges the claim, which is -∞
        where it is not feasible with room to spare, and the (draws,) cases in which the front breaks a limit."""
        objectives = values[: len(self.tolerances)]
        gaps = self.gaps(objectives, objectives[:, front])
        if len(front) > 1:
            for leads in self._leads_in_tolerances(objectives, objectives[:, front]):
                np.maximum(gaps, leads.min(axis=0), out=gaps)
        broken = np.zeros(values.shape[2], dtype=bool)
        for band in self.bands:
            own = values[band.output]
            gaps[(own < band.low + band.margin) | (own > band.high - band.margin)] = -np.inf
            broken |= ((own[front] < band.low) | (own[front] > band.high)).any(axis=0)
        return gaps, broken

    def challenges(
        self, values: Floats, front: Ints, gaps: Floats, broken: Bools, rng: np.random.Generator
    ) -> Challenges:
        """The worst case of each draw, given its `standing`."""
        draws = np.arange(gaps.shape[1])
        if not len(front):
            # Any feasible point refutes the claim that there is none.
            rival = np.argmax((gaps > 0) * (1 + rng.random(gaps.shape)), axis=0)
            return Challenges(rival, rival, 0 * rival, gaps[rival, draws], broken)
        rival = gaps.argmax(axis=0)
        gap, objectives = gaps[rival, draws], values[: len(self.tolerances)]
        leads = (objectives[:, front] - objectives[:, rival, draws][:, None]) / self.tolerances[:, None, None]
        nearest = np.abs(leads - np.maximum(gap, 0)).reshape(-1, len(draws)).argmin(axis=0)
        objective, incumbent = np.divmod(nearest, len(front))
        return Challenges(rival, front[incumbent], objective, gap, broken)

    def cover(self, values: Floats, effort: Floats, slack: float, most: int) -> Ints:
        """A small front among points with the (objectives, m) `values`: it matches each within `slack` tolerances.

        Of points that would serve alike, the one with the most `effort` is taken, as it is known best.
        """
        scaled, chosen = values / self.tolerances[:, None], list[int]()
        gaps = np.full(values.shape[1], np.inf)
        # The ends come first: of the points that about tie for the best of an objective, the best in all together.
        ties = scaled <= scaled.min(axis=1, keepdims=True, initial=np.inf) + slack / 2
        targets = np.where(ties, scaled.sum(axis=0), np.inf).argmin(axis=1).tolist() if len(gaps) else []
        while len(chosen) < most and len(gaps) and gaps.max() > slack:
            target = targets.pop(0) if targets else int(gaps.argmax())
            if gaps[target] <= slack:
                continue
            # What matches the worst-served point at least as well as itself, and is not itself dominated.
            better = np.flatnonzero((scaled <= scaled[:, [target]]).all(axis=0))
            target = better[scaled[:, better].sum(axis=0).argmin()]
            alike = np.flatnonzero((scaled - scaled[:, [target]]).max(axis=0) <= slack / 2)
            chosen.append(alike[effort[alike].argmax()])
            gaps = np.minimum(gaps, (scaled[:, [chosen[-1]]] - scaled).max(axis=0))
        kept = scaled[:, chosen]
        dominated = ((kept[:, :, None] <= kept[:, None]).all(axis=0) & ~np.eye(len(chosen), dtype=bool)).any(
            axis=0
        )
        return np.array(chosen, dtype=np.int64)[~dominated]

    def _leads_in_tolerances(self, values: Floats, front: Floats) -> Iterator[Floats]:
        scale = self.tolerances.reshape(-1, *[1] * (values.ndim - 1))
        scaled = values / scale
        return (point[:, None] - scaled for point in np.moveaxis(front / scale, 1, 0))
