"""Bayes designs: what a request may ask, and its answer."""

from simtell_app.schemas.designs.bayes import MOST_DISTINCT_RUNS, BayesRequest, BayesResult
from simtell_app.schemas.designs.common import SpaceSpec
from simtell_app.schemas.errors import Invalid

MOST_RUNS = 10_000
MOST_RUNS_IN_A_BOX = 1_000
# An exact search holds three numbers for each pair of a site and a distinct run.
MOST_RUN_SITE_PAIRS = 30_000_000
# Asymptotic A takes the correlation of every listed point with every one that has weight.
MOST_SITE_PAIRS = 2_000_000_000
_LARGEST_OMEGA = 1e12
# A box's side, as a share of its distance from zero, that still holds some 50,000 numbers.
_NARROWEST_SIDE = 1e-11


def check_bayes(request: BayesRequest) -> None:
    """Raises `Invalid` for a request that would not fit in a job, or is beyond floating point."""
    runs, sites = request.runs or 1, request.space.site_count
    if sites is None:
        _check_box(request.space)
    if request.form != "measure":
        _check_runs(runs, sites, exact=request.form == "exact")
    if request.form == "exact":
        return
    if request.criterion == "A" and request.space.points is not None:
        count = len(request.space.points)
        if count * (count if request.weights is None else sum(map(bool, request.weights))) > MOST_SITE_PAIRS:
            raise Invalid(
                "/space/points",
                f"Criterion A in this form takes at most {int(MOST_SITE_PAIRS**0.5):,} listed points. "
                "List fewer, give a grid, or ask for the exact form.",
            )
    uses_omega = request.criterion != "D" and request.runs is not None and request.mean_variance > 0
    if uses_omega and request.noise > _LARGEST_OMEGA * runs * request.mean_variance:
        raise Invalid(
            "/mean_variance", "It is negligible beside the noise. Give 0, which has criteria of its own."
        )


def _check_box(space: SpaceSpec) -> None:
    for axis, (low, high) in enumerate(zip(space.low or (), space.high or (), strict=True)):
        if 0 < high - low < _NARROWEST_SIDE * max(abs(low), abs(high)):
            raise Invalid(
                f"/space/high/{axis}",
                "The points would be too close to tell apart. Measure from an origin nearer to low.",
            )


def _check_runs(runs: int, sites: int | None, *, exact: bool) -> None:
    if sites is None:
        most = MOST_RUNS_IN_A_BOX
    else:
        distinct = min(MOST_DISTINCT_RUNS, MOST_RUN_SITE_PAIRS // sites) if exact else MOST_DISTINCT_RUNS
        most = MOST_RUNS if sites <= distinct else distinct
    if runs > most:
        raise Invalid(
            "/runs",
            f"This space takes at most {most:,} runs. Give it fewer sites, or ask for a measure and round its weights.",
        )


def solve_bayes(request: BayesRequest) -> BayesResult:
    from simtell_app.strategies.designs.bayes_solver import solve

    check_bayes(request)
    return solve(request)
