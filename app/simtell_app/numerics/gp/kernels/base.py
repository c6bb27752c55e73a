"""What the posterior and the likelihood need of a covariance function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simtell_app.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent Student priors on p parameters, and the bounds of the search. Each field is (p,)."""

    centres: Floats
    spreads: Floats
    lowest: Floats
    highest: Floats

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]]) -> "Prior":
        """From (centre, spread, lowest, highest) per parameter. A row of two has bounds that hardly bind."""
        full = [row if len(row) == 4 else (*row, row[0] - 25, row[0] + 20) for row in rows]
        return cls(*np.array(full, dtype=float).reshape(-1, 4).T)

    def __len__(self) -> int:
        return len(self.centres)

    def __add__(self, other: "Prior") -> "Prior":
        return Prior(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


class Kernel(ABC):
    """A covariance function at fixed parameters. `variance` is its typical size, to which jitter is scaled."""

    @property
    @abstractmethod
    def variance(self) -> float: ...

    @abstractmethod
    def matrix(self, a: Floats, b: Floats) -> Floats:
        """(m, n) covariances between the (m, d) points `a` and the (n, d) points `b`."""

    def weighted(self, points: Floats, sites: Floats, weights: Floats) -> Floats:
        """(m,) `matrix(points, sites) @ weights`, for which a kernel may have a faster way."""
        return self.matrix(points, sites) @ weights

    @abstractmethod
    def diagonal(self, points: Floats) -> Floats:
        """(m,) variances."""

    @abstractmethod
    def slopes(
        self, sites: Floats, covariance: Floats, projector: Floats, alpha: Floats, jitter: float
    ) -> tuple[Floats, Floats]:
        """The (p,) traces tr(P·K_a) and the (p, n) products K_a·α, which are all that a fit needs.

        K_a is the derivative, by the family's parameter a, of `covariance` + `jitter`·`variance`·I, where
        `covariance` is `matrix(sites, sites)`. P is the symmetric `projector`.
        """


class KernelFamily(ABC):
    """Kernels by a vector of parameters, for sites that span about 1 on each axis and values that spread by about 1."""

    @property
    @abstractmethod
    def prior(self) -> Prior: ...

    @abstractmethod
    def kernel(self, parameters: Floats) -> Kernel: ...
