"""Regular designs: from a request to its points and weights, and from observations to an estimate."""

import math

import numpy as np

from simtell_app.schemas.designs.regular import (
    EstimateRequest,
    EstimateResult,
    PointPrediction,
    RegularRequest,
    RegularResult,
)
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.functions import FunctionSpec, Table
from simtell_app.strategies.functions import extremes

# The drift's rate times the length of the interval: the solver takes that many steps.
_MOST_DRIFT_TURNS = 200_000
# A polynomial that touches zero may dip below it by rounding.
_ROUNDING = 1e-13


def check_regular(request: RegularRequest) -> None:
    """Raises `Invalid` for a request with no meaning, or one beyond floating point."""
    low, high, process = request.low, request.high, request.process
    if (high - low) / request.intervals < 1e-12 * max(abs(low), abs(high)):
        raise Invalid(
            "/high", "The points would be too close to tell apart. Measure from an origin nearer to low."
        )
    if request.given is not None:
        for index in np.flatnonzero(np.diff(request.given.points) < 1e-12 * max(abs(low), abs(high)))[:1]:
            raise Invalid(
                f"/given/points/{index + 1}", "This point is too close to the one before to tell apart."
            )
    if not 1e-25 <= high - low <= 1e25:
        raise Invalid("/high", "high - low must be between 1e-25 and 1e25. Change the unit.")
    ranges = {pointer: extremes(spec, low, high) for pointer, spec in _functions(request).items()}
    for pointer, (least, greatest) in ranges.items():
        if not (math.isfinite(least) and math.isfinite(greatest)):
            raise Invalid(pointer, "The polynomial overflows between low and high. Rescale it.")
        if least == greatest == 0 and "drift" not in pointer:
            raise Invalid(pointer, "The function is zero from low to high, so there is nothing to estimate.")
    least, greatest = ranges["/process/intensity"]
    if least < (0 if isinstance(process.intensity, Table) else -_ROUNDING * greatest):
        raise Invalid("/process/intensity", f"An intensity is a variance, but this one falls to {least:.6g}.")
    if request.trend is not None and least <= _ROUNDING * greatest:
        raise Invalid(
            "/process/intensity", "A trend is divided by the intensity, so that must stay above zero."
        )
    for j in range(len(process.drift or ())):
        pointer = f"/process/drift/{j}"
        if max(map(abs, ranges[pointer])) ** (1 / (process.order - j)) * (high - low) > _MOST_DRIFT_TURNS:
            raise Invalid(
                pointer,
                f"The drift's time scale is under 1/{_MOST_DRIFT_TURNS:,} of high - low. Take a shorter stretch.",
            )
    if isinstance(request.trend, Table) and not _covers(request.trend, request):
        raise Invalid("/trend/x", f"A trend's table must reach from low ({low}) to high ({high}).")
    if request.purpose == "regression" and request.trend is not None and process.initial_variance == 0:
        from simtell_app.strategies.designs.regular_solver import trend_starts_from_zero

        if not trend_starts_from_zero(request):
            raise Invalid(
                "/process/initial_variance",
                "With no variance at low, the trend's state there gives θ away without any design. "
                "Give a positive variance, or a trend that starts from zero.",
            )


def solve_regular(request: RegularRequest) -> RegularResult:
    from simtell_app.strategies.designs.regular_solver import solve

    check_regular(request)
    result = solve(request)
    result.warnings += [
        f"The table {pointer} does not reach from low to high, and is taken as constant beyond its ends."
        for pointer, spec in _functions(request).items()
        if isinstance(spec, Table) and not _covers(spec, request)
    ]
    return result


def estimate_regular(request: RegularRequest, result: RegularResult, body: EstimateRequest) -> EstimateResult:
    """The integral or θ, and predictions at `body.at`. Pointers in an `Invalid` are into `body`."""
    _check_estimate(request, result, body)
    observations = np.array(body.observations)
    estimate = EstimateResult()
    if result.coefficients is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            estimate.value = float(np.sum(np.array(result.coefficients) * observations))
        estimate.std = math.sqrt(result.value)
        if not math.isfinite(estimate.value):
            raise Invalid("/observations", "The estimate overflows. Give the observations in a larger unit.")
    if body.at is not None:
        from simtell_app.strategies.designs.regular_solver import predict

        means, stds = predict(request, np.array(result.points), observations, np.array(body.at))
        estimate.predictions = [
            PointPrediction(point=t, mean=mean, std=std)
            for t, mean, std in zip(body.at, means.tolist(), stds.tolist(), strict=True)
        ]
    return estimate


def _check_estimate(request: RegularRequest, result: RegularResult, body: EstimateRequest) -> None:
    if len(body.observations) != len(result.points):
        raise Invalid(
            "/observations",
            f"Give a row per point of the design ({len(result.points)}), not {len(body.observations)}.",
        )
    row_names = ", ".join("y" + "'" * j for j in range(request.columns))
    for index, row in enumerate(body.observations):
        if len(row) != request.columns:
            raise Invalid(
                f"/observations/{index}", f"This design's rows are [{row_names}]; this one has {len(row)}."
            )
    if body.at is None and request.purpose == "reconstruction":
        raise Invalid("/at", "A reconstruction predicts the function. Say where, as a list in `at`.")
    for index, t in enumerate(body.at or ()):
        if not request.low <= t <= request.high:
            raise Invalid(
                f"/at/{index}", f"{t} is outside the design's range, {request.low} to {request.high}."
            )


def _functions(request: RegularRequest) -> dict[str, FunctionSpec]:
    """Every function in the request, by its pointer."""
    drift = {f"/process/drift/{j}": spec for j, spec in enumerate(request.process.drift or ())}
    stated = {
        "/process/intensity": request.process.intensity,
        "/weight": request.weight,
        "/trend": request.trend,
    }
    return {pointer: spec for pointer, spec in (stated | drift).items() if spec is not None}


def _covers(table: Table, request: RegularRequest) -> bool:
    slack = 1e-9 * (request.high - request.low)
    return table.x[0] <= request.low + slack and table.x[-1] >= request.high - slack
