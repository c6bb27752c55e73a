"""From shares of a budget to whole replications."""

import numpy as np
from scipy.linalg import blas

from simtell_app.numerics.allocation.criteria import AllocationProblem, Evaluation
from simtell_app.numerics.allocation.newton import NEWTON_SITES
from simtell_app.numerics.arrays import Floats, Ints

_CANDIDATES = 1_000
# The matrix entries that the rank-one updates of one search may touch.
_WORK = 2e9
_SWEEPS = 20


def round_cumulatively(shares: Floats, total: int) -> Ints:
    """Counts that sum to `total`, each within 1 of its share. Small shares side by side pool their claims."""
    claims = shares / shares.sum() * total
    counts = np.floor(claims).astype(np.int64)
    # A total near 2^53 can be overshot by rounding.
    counts[np.argmax(counts)] -= max(int(counts.sum()) - total, 0)
    running = np.cumsum(claims - counts)
    if running[-1] > 0:
        running = running / running[-1] * (total - int(counts.sum()))
        counts += np.diff(np.floor(running + 0.5), prepend=0).astype(np.int64)
    counts[np.argmax(counts)] += total - int(counts.sum())
    return counts


def round_allocation(problem: AllocationProblem, shares: Floats, total: int) -> tuple[Ints, float]:
    """Counts that sum to `total`, and their value.

    Two starts, the shares rounded cumulatively and rounded down then filled greedily, are each improved by moving
    single replications while that helps.
    """
    plain = round_cumulatively(shares, total)
    found = [plain]
    sites = np.flatnonzero(shares)
    if len(sites) <= NEWTON_SITES:
        by_gain = np.argsort(-Evaluation(problem, shares).gains, kind="stable")
        sites = np.union1d(sites, by_gain[:_CANDIDATES])
        found.append(_Search(problem, sites, plain, total).run())
        floors = np.floor(shares * total).astype(np.int64)
        if 0 < (total - floors.sum()) * float(len(sites)) ** 2 <= _WORK:
            found.append(_Search(problem, sites, floors, total).run())
    values = [Evaluation(problem, counts / total).value for counts in found]
    return found[int(np.argmin(values))], min(values)


class _Search:
    """Adding precision δ at site k lowers the criterion by s·M_kk, with s = δ/(1 + δ·A_kk).

    With a and m the k-th columns of A and M, A then loses s·aa', and M loses aw' + wa' with w = s·m - s²·M_kk·a/2.
    """

    def __init__(self, problem: AllocationProblem, sites: Ints, counts: Ints, total: int) -> None:
        start = Evaluation(problem, counts / total)
        self._covariance = np.asfortranarray(start.posterior.block(sites))
        self._influence = np.asfortranarray(start.influence(sites))
        self._unit = problem.rate[sites] / total
        self._least_gain = 1e-10 * start.value
        self._sites, self._counts, self._total = sites, counts.copy(), total
        self._updates_left = _WORK / len(sites) ** 2

    def run(self) -> Ints:
        for _ in range(self._total - int(self._counts.sum())):
            gains = self._gains(self._covariance.diagonal(), self._influence.diagonal())
            self._change(int(np.argmax(gains)), 1)
        for _ in range(_SWEEPS):
            if not sum(self._move_from(int(site)) for site in np.flatnonzero(self._counts[self._sites])):
                break
        return self._counts

    def _gains(self, variances: Floats, influences: Floats) -> Floats:
        return self._unit * influences / (1 + self._unit * np.maximum(variances, 0))

    def _update(self, site: int, change: int) -> tuple[float, Floats, Floats]:
        """s, a and w."""
        added = change * self._unit[site]
        column = self._covariance[:, site].copy()
        s = added / (1 + added * max(column[site], 0))
        return s, column, s * self._influence[:, site] - s * s * self._influence[site, site] / 2 * column

    def _change(self, site: int, change: int) -> None:
        s, a, w = self._update(site, change)
        self._covariance = blas.dger(-s, a, a, a=self._covariance, overwrite_a=True)
        pair = np.column_stack([a, w])
        self._influence = blas.dgemm(-1.0, pair, pair[:, ::-1].T, 1.0, self._influence, overwrite_c=True)
        self._counts[self._sites[site]] += change
        self._updates_left -= 1

    def _move_from(self, site: int) -> bool:
        # Where one replication is all that is known, taking it back by a downdate would lose every digit.
        if self._updates_left <= 0 or self._unit[site] * self._covariance[site, site] > 1 - 1e-6:
            return False
        s, a, w = self._update(site, -1)
        gains = self._gains(self._covariance.diagonal() - s * a * a, self._influence.diagonal() - 2 * a * w)
        target = int(np.argmax(gains))
        if not gains[target] > gains[site] + self._least_gain:
            return False
        self._change(site, -1)
        self._change(target, 1)
        return True
