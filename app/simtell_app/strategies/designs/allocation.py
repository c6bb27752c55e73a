"""The `allocation` design, in the user's units."""

from dataclasses import replace

import numpy as np

from simtell_app.numerics.allocation.criteria import AllocationProblem, Evaluation
from simtell_app.numerics.allocation.newton import allocate
from simtell_app.numerics.allocation.priors import DENSE_SITES, RESOLUTION, SitePrior, TooRough
from simtell_app.numerics.allocation.rounding import round_allocation, round_cumulatively
from simtell_app.numerics.arrays import Bools, Floats
from simtell_app.numerics.kernels import ProductKernel
from simtell_app.schemas.designs.allocation import AllocationRequest, AllocationResult
from simtell_app.schemas.errors import Invalid
from simtell_app.strategies.designs.sites import list_sites

_SECONDS = 180
# Precisions are in units of 1/variance of the kernel. One this large is an exact observation.
_EXACT = 1 / RESOLUTION
_LARGEST_RATE = 1e30
# The share of the budget that all the sites without noise get together: any effort there tells everything.
_SLIVER = 1e-9
_TOO_MANY = f"Take at most {DENSE_SITES:,} sites, or a gaussian kernel with a smaller theta."


def check_allocation(request: AllocationRequest) -> None:
    """Raises `Invalid` for what is certain not to fit."""
    if (request.space.site_count or 0) > DENSE_SITES and request.kernel.family not in ("gaussian", "cosine"):
        raise Invalid(
            _space_pointer(request), f"Too many sites for a {request.kernel.family} kernel. {_TOO_MANY}"
        )
    if not 1e-290 < _unit_of_value(request) < 1e290:
        raise Invalid(
            "/weights", "With this kernel's variance the criterion is out of range. Rescale the weights."
        )


def solve_allocation(request: AllocationRequest) -> AllocationResult:
    sites = list_sites(request.space)
    problem, noiseless = _normalised(request, sites)
    best = _optimal(request, sites, problem, noiseless)
    if request.given is None:
        return best
    effort = request.given.effort
    # The optimum's value is 0 where no site has noise, though the evaluation stops at its resolution.
    exact = noiseless.all() and all(effort)
    value = (
        0.0
        if exact
        else Evaluation(problem, np.array(effort) / request.budget).value * _unit_of_value(request)
    )
    optimum = min(best.value, value)
    return AllocationResult(
        points=best.points,
        effort=[int(amount) for amount in effort] if request.integer else effort,
        value=value,
        gap=max(value - (best.value - best.gap), 0.0),
        uniform_value=best.uniform_value,
        optimal_value=optimum,
        efficiency=optimum / value if value else 1.0,
        warnings=best.warnings,
    )


def _optimal(
    request: AllocationRequest, sites: Floats, problem: AllocationProblem, noiseless: Bools
) -> AllocationResult:
    even = np.full(len(sites), 1 / len(sites))
    uniform_value = Evaluation(problem, even).value
    if noiseless.all():
        shares, value, bound, uniform_value = even, 0.0, 0.0, 0.0
    else:
        known = replace(problem, rate=problem.rate * ~noiseless, base=problem.base + _EXACT * noiseless)
        found = allocate(known, seconds=_SECONDS)
        shares, value, bound = found.shares, found.value, found.value - found.gap
        if noiseless.any():
            shares = (1 - _SLIVER) * shares + _SLIVER * noiseless / noiseless.sum()
            value = Evaluation(problem, shares).value
        if uniform_value < value:
            shares, value = even, uniform_value
    gap = min(max(value - bound, 0.0) + RESOLUTION, value)
    warnings = []
    if gap > 1e-4 * value:
        cause = "Rounding error hides" if found.reason != "time" else "The time ran out before"
        warnings.append(
            f"{cause} further progress: the best value found is proven within {gap / value:.2%} of the optimum."
        )

    effort = (shares * request.budget).tolist()
    if request.integer:
        total = int(request.budget)
        unseen = noiseless & (problem.base == 0)
        if unseen.any() and unseen.sum() <= total:
            shares = (round_cumulatively(shares, total - int(unseen.sum())) + unseen) / total
        counts, value = round_allocation(problem, shares, total)
        effort, gap = counts.tolist(), min(max(value - bound, 0.0) + RESOLUTION, value)
    unit = _unit_of_value(request)
    return AllocationResult(
        points=sites.tolist(),
        effort=effort,
        value=value * unit,
        gap=gap * unit,
        uniform_value=uniform_value * unit,
        warnings=warnings,
    )


def _space_pointer(request: AllocationRequest) -> str:
    return "/space/size" if request.space.points is None else "/space/points"


def _unit_of_value(request: AllocationRequest) -> float:
    """The criterion in the user's units over that for a variance of 1 and masses whose sizes sum to 1."""
    mass = 1.0 if request.weights is None else sum(map(abs, request.weights))
    return request.kernel.variance * mass * (mass if request.criterion == "integral" else 1.0)


def _normalised(request: AllocationRequest, sites: Floats) -> tuple[AllocationProblem, Bools]:
    """The problem with variance, total mass and budget 1, and which sites have no noise."""
    try:
        prior = SitePrior.of_kernel(ProductKernel(request.kernel.family, request.kernel.theta), sites)
    except TooRough as error:
        raise Invalid(_space_pointer(request), f"{error} {_TOO_MANY}") from None
    masses = np.ones(len(sites)) if request.weights is None else np.array(request.weights)
    noise = np.broadcast_to(request.noise, len(sites))
    noiseless = noise == 0

    def precision(effort: float | list[float]) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            ratio = np.multiply(effort, request.kernel.variance) / np.where(noiseless, 1.0, noise)
        return np.where(noiseless, _LARGEST_RATE * np.sign(effort), np.minimum(ratio, _LARGEST_RATE))

    rate = np.maximum(precision(request.budget), 1e-100)
    return AllocationProblem(
        prior, request.criterion, masses / np.abs(masses).sum(), rate, precision(request.spent)
    ), noiseless
