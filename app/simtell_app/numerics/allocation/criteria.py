"""The two criteria of an allocation, with their derivatives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from simtell_app.numerics.allocation.priors import SitePrior
from simtell_app.numerics.arrays import Floats, Ints

Criterion = Literal["integral", "imse"]


@dataclass(frozen=True, eq=False)
class AllocationProblem:
    """Choose shares t ≥ 0 with Σt = 1, which give the sites the precisions `base + rate·t`.

    With A the posterior covariance and c the `masses`, `integral` is c'Ac and `imse` is Σ c_i·A_ii. Only `integral`
    takes negative masses.
    """

    prior: SitePrior
    criterion: Criterion
    masses: Floats
    rate: Floats
    base: Floats

    def __len__(self) -> int:
        return len(self.masses)


class Evaluation:
    """The criterion at one allocation. Derivatives are computed only when asked for."""

    def __init__(self, problem: AllocationProblem, shares: Floats) -> None:
        self.problem = problem
        self.shares = shares
        self.posterior = problem.prior.given(problem.base + problem.rate * shares)
        self._with_integral: Floats | None = None
        if problem.criterion == "integral":
            self._with_integral = self.posterior.times(problem.masses)
            self.value = max(float(problem.masses @ self._with_integral), 0.0)
        else:
            self.value = float(problem.masses @ self.posterior.variances())

    @cached_property
    def gains(self) -> Floats:
        """(n,) minus the gradient."""
        if self._with_integral is not None:
            return self.problem.rate * self._with_integral**2
        everywhere = np.arange(len(self.problem))
        return self.problem.rate * np.maximum(
            self.posterior.gram_diagonal(self.problem.masses, everywhere), 0
        )

    @property
    def mean_gain(self) -> float:
        """t·g. At the optimum every site in use has this gain, and no other has more."""
        return float(self.shares @ self.gains)

    @property
    def gap(self) -> float:
        """A bound on `value` minus the optimum: a convex function lies above its tangent plane."""
        return min(max(float(self.gains.max()) - self.mean_gain, 0.0), self.value)

    def influence(self, sites: Ints) -> Floats:
        """M at the sites: (Ac)(Ac)' for `integral`, A·diag(c)·A for `imse`. The gains are rate·diag(M)."""
        if self._with_integral is not None:
            return np.outer(self._with_integral[sites], self._with_integral[sites])
        return self.posterior.gram(self.problem.masses, sites)

    def hessian(self, sites: Ints) -> Floats:
        """2·rate_k·rate_l·A_kl·M_kl at the sites."""
        rate = self.problem.rate[sites]
        hessian = self.influence(sites)
        hessian *= self.posterior.block(sites)
        hessian *= rate
        hessian *= 2 * rate[:, None]
        return hessian
