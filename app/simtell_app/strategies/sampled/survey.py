"""One look at the posterior: the best point, the doubt about it, and the next trials."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats
from simtell_app.numerics.gmrf.posterior import chance_to_beat, expected_improvement
from simtell_app.numerics.space.moves import Mover
from simtell_app.numerics.space.sampling import random_feasible
from simtell_app.numerics.surrogate.contest import Chooser, Contest, hold_contest
from simtell_app.numerics.surrogate.neighbours import among_failures, nearest
from simtell_app.numerics.surrogate.posterior import Surrogate
from simtell_app.numerics.surrogate.prior import keys_of
from simtell_app.numerics.surrogate.search import Search, distinct

# The fitted parameters are uncertain too, so the posterior's spread is taken at least this much wider.
_WIDENING = 1.3
# Wider again for a rival that is expected to be far worse: the doubt about it is all extrapolation.
_EXTRAPOLATION = 1.8
_DRAWS = 40
_CONTESTS_TO_BE_SURE = 5
_PENDING_WEIGHED = 200
_FAILURES_WEIGHED = 2000


class Survey:
    """All numbers are in the model's units. `pending` and `avoided` are (n, d) codes."""

    def __init__(
        self,
        model: Surrogate,
        mover: Mover,
        rng: np.random.Generator,
        *,
        pending: Floats,
        avoided: Floats,
        tolerance: float | None,
    ) -> None:
        self.model, self.tolerance = model, tolerance
        self._pending, self._avoided, self._rng = pending, avoided, rng
        self._search = search = Search(model, mover, self._allowed, rng)
        self.ranking = np.argsort(model.fitted, kind="stable")
        self.best: Floats = model.seen.codes[self.ranking[0]]
        self._low = search.lowest_means(40)
        self._margins = self._ambitions()
        levels = model.fitted.min() - self._margins
        self._shots = search.long_shots(random_feasible(mover.space, 150, rng, at_least=1), levels)
        self._climbs = search.climbs()
        self._widening = _WIDENING * max(
            1.0, float(np.sqrt(np.mean(model.surprises(self.ranking[:60]) ** 2)))
        )
        self._contest = self._hold_contest()
        self._regrets = self._contest.regrets(self._best_row(self._contest))

    @cached_property
    def _gains(self) -> tuple[Floats, Floats]:
        """Each rival's mean gain over the best point, and its widened spread."""
        row = self._best_row(self._contest)
        gain, spread = self._contest.against(row)
        rivals = self._contest.allowed & (np.arange(len(gain)) != row)
        return gain[rivals], self._widening * spread[rivals]

    @property
    def max_cei(self) -> float:
        gain, spread = self._gains
        return float(expected_improvement(gain, spread / self._widening).max(initial=0.0))

    @cached_property
    def probability(self) -> float | None:
        """The share of draws in which nothing beats the best by the tolerance, kept between exact bounds."""
        if self.tolerance is None:
            return None
        beaten = self._regrets > self.tolerance
        for _ in range(_CONTESTS_TO_BE_SURE - 1):
            if beaten.sum() > 0.1 * len(beaten):
                break
            contest = self._hold_contest()
            beaten = np.concatenate([beaten, contest.regrets(self._best_row(contest)) > self.tolerance])
        gain, spread = self._gains
        written_off = gain < -2 * self.tolerance
        chances = chance_to_beat(gain, spread * np.where(written_off, _EXTRAPOLATION, 1.0), self.tolerance)
        unseen = min(chances.sum(), 1 / len(beaten))
        return float(1 - min(max(beaten.mean() + unseen, chances.max(initial=0.0)), 1.0))

    @property
    def multimodal(self) -> bool:
        """Whether a ridge higher than the tolerance parts the best point from another basin."""
        return bool(np.any(self._search.ridges() > (self.tolerance or 0.0)))

    def established(self, confidence: float) -> float:
        """The margin by which, at this confidence, nothing beats the best."""
        return float(np.quantile(self._regrets, confidence, method="higher"))

    @property
    def settled(self) -> bool:
        """Whether nearly every draw has its lowest point at the best one."""
        return bool(np.mean(self._regrets > 0) <= 0.1)

    def choose(self, roles: Sequence[str], batch: int, *, saturated: bool) -> Floats:
        """A point for each role, while the candidates last. None is pending. `saturated` favours old points."""
        contest, seen = self._contest, self.model.seen
        embed = self.model.prior.embedding
        noise = seen.noise[nearest(embed(contest.codes), embed(seen.codes), 3)].mean(axis=1)
        visited = np.isin(keys_of(contest.codes), keys_of(seen.codes))
        errors = noise / batch + self.model.expected_misfit(contest.codes, contest.means)
        appeal = np.where(visited, (3.0 if saturated else 1.2) * (noise > 0), 1.0)
        chooser = Chooser(contest, errors, appeal)
        for row in contest.rows(distinct(self._pending[-_PENDING_WEIGHED:])):
            chooser.take(row)
        chooser.open &= ~np.isin(keys_of(contest.codes), keys_of(self._pending))
        chosen, climbs = [], contest.rows(self._climbs)
        for role in roles:
            if not chooser.open.any():
                break
            if role == "exploit" and not visited[chooser.lowest()]:
                row = chooser.lowest()
            elif role == "climb" and chooser.open[climbs].any():
                row = climbs[chooser.open[climbs]][0]
            elif role in ("explore", "climb"):
                row = chooser.likeliest_below(self._rng.choice(self._margins))
            else:
                row = chooser.most_telling((self.tolerance or 0.0) / 2)
            chosen.append(chooser.take(row))
        return np.array(chosen).reshape(-1, len(self.best))

    def _ambitions(self) -> Floats:
        """How much better than the best the long shots hope to be: from a little, to the response's own range."""
        least, most = np.quantile(self.model.fitted, [0.1, 0.9]) - self.model.fitted.min()
        least = self.tolerance or max(least / 2, 1e-6)
        return least * max(most / least, 1.0) ** ((np.arange(4) + self._rng.random(4)) / 4)

    def _hold_contest(self) -> Contest:
        search, centre, seen = self._search, self._low[0], self.model.seen
        good = seen.codes[self.ranking[: max(len(seen) // 2, 1)]]
        mirrored = centre + (centre - self._rng.choice(good, 30)) * search.mover.ordered
        entrants = [
            seen.codes[self.ranking[:30]],
            self._rng.choice(good, 40),
            self._pending[-_PENDING_WEIGHED:],
            self._low,
            self._shots,
            self._climbs,
            search.children(self._low[:1], 100),
            search.snap(mirrored),
        ]
        return hold_contest(search, centre, np.vstack(entrants), _DRAWS, self._widening)

    def _best_row(self, contest: Contest) -> int:
        return int(contest.rows(self.best[None])[0])

    def _allowed(self, codes: Floats) -> Bools:
        """A point is ruled out if it fails, or is new and lies among points that do."""
        if not len(self._avoided) or not len(codes):
            return np.ones(len(codes), dtype=bool)
        embed, seen, keys = self.model.prior.embedding, self.model.seen.codes, keys_of(codes)
        doubtful = among_failures(embed(codes), embed(seen), embed(self._avoided[-_FAILURES_WEIGHED:]))
        return ~np.isin(keys, keys_of(self._avoided)) & (~doubtful | np.isin(keys, keys_of(seen)))
