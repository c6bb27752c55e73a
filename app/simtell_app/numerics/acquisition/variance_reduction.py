"""Runs chosen one after another by the variance that they remove from the comparisons that matter, per cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints


@dataclass
class RunLaw:
    """For one output, the joint law of r contrasts of its response, and of c runs that could be made.

    `links` is (r, c): each contrast's covariance with each run, times √(the contrast's stake / its variance).
    `covariance` is (c, c), without the runs' own noise, which has the (c,) variance `noise` in one replication.
    """

    links: Floats
    covariance: Floats
    noise: Floats

    def worth(self, sizes: Floats) -> Floats:
        """(c, k): the shares of the contrasts' variances that a run of each size removes, summed by their stakes."""
        spread = np.maximum(self.covariance.diagonal(), 0)[:, None] + self.noise[:, None] / sizes
        return np.einsum("ij,ij->j", self.links, self.links)[:, None] / (spread + 1e-11)

    def given(self, run: int, size: float) -> "RunLaw":
        """After that run, whatever its result."""
        stds = np.sqrt(np.maximum(self.covariance.diagonal(), 0))
        # Rounding can break the Cauchy-Schwarz bound, and each further run would then magnify the breach.
        column = np.clip(self.covariance[run], -stds * stds[run], stds * stds[run])
        gain = column / (column[run] + self.noise[run] / size + 1e-11)
        return RunLaw(
            self.links - np.outer(self.links[:, run], gain),
            self.covariance - np.outer(column, gain),
            self.noise,
        )


class VarianceReduction:
    """A run gives every output. It may have any of its (c, k) `sizes`, and costs its size plus `overhead`.

    `weights` is (c,): the chance that a run gives a result, and 0 where it may not be made.
    """

    def __init__(self, laws: Sequence[RunLaw], sizes: Floats, weights: Floats, overhead: float) -> None:
        self.laws, self.sizes, self.weights, self._overhead = list(laws), sizes, weights, overhead

    def observe(self, run: int, size: float) -> None:
        self.laws = [law.given(run, size) for law in self.laws]

    def rates(self, openers: Sequence[tuple[int, Ints]] = ()) -> Floats:
        """(c, k) worth per cost.

        A run on new seeds says little until a second point has them. So each of the `openers`, a run and the other
        runs on its seeds, is also valued together with the best of those.
        """
        worth = self._worth(self.laws)
        rates = worth / (self.sizes + self._overhead)
        for run, others in openers:
            size = self.sizes[run, 0]
            kept = np.append(run, others)
            laws = [
                RunLaw(law.links[:, kept], law.covariance[np.ix_(kept, kept)], law.noise[kept])
                for law in self.laws
            ]
            second = (
                sum(law.given(0, size).worth(self.sizes[kept]) for law in laws) * self.weights[kept, None]
            )
            pair = (worth[run, 0] + np.max(second[1:], initial=0)) / (2 * (size + self._overhead))
            rates[run] = max(rates[run, 0], pair * (self.weights[run] > 0))
        return rates

    def _worth(self, laws: Sequence[RunLaw]) -> Floats:
        return (
            sum((law.worth(self.sizes) for law in laws), np.zeros(self.sizes.shape)) * self.weights[:, None]
        )
