"""The numerics of regular designs, in the terms of a request."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.regular.curves import Curve, broken_line, polynomial_curve, spline_curve
from simtell_app.numerics.regular.design import RegularDesign, functional_design, reconstruction_design
from simtell_app.numerics.regular.estimates import predict_process, predict_with_trend
from simtell_app.numerics.regular.interpolation import error_of_any_points
from simtell_app.numerics.regular.model import Model
from simtell_app.numerics.regular.rules import TOLERABLE_MAGNIFICATION, Rule, best_rule, magnification
from simtell_app.numerics.regular.steps import RunawayDrift
from simtell_app.schemas.designs.regular import RegularRequest, RegularResult
from simtell_app.schemas.errors import Invalid, TooLittleData
from simtell_app.schemas.functions import FunctionSpec, Table
from simtell_app.strategies.designs.scoring import BEATS_THE_SEARCH, NOTABLE_LEAD
from simtell_app.strategies.functions import coefficients_of

# Information below this share of ‖f‖² is rounding: the trend vanishes wherever it is observed.
_NO_INFORMATION = 1e-20


def solve(request: RegularRequest) -> RegularResult:
    return _optimal(request) if request.given is None else _scored(request, np.array(request.given.points))


def _optimal(request: RegularRequest) -> RegularResult:
    with _within_floating_point():
        model = _model(request)
        if request.purpose == "reconstruction":
            design = reconstruction_design(
                model, request.intervals, request.columns, request.norm, refined=request.refine
            )
            result = _result(request, design)
        else:
            design, rule, even_rule = functional_design(
                model,
                request.intervals,
                request.columns,
                refined=request.refine,
                for_theta=request.purpose == "regression",
            )
            result = _result(request, design)
            if request.purpose == "regression":
                _as_variances_of_theta(result, design, rule, even_rule)
            result.coefficients = _coefficients(request, rule).tolist()
            result.warnings += _magnification_warnings(model, design.points, rule)
        _require_finite(np.array([result.value, result.asymptotic_value or 0, result.uniform_value or 0]))
    if result.uniform_value is not None and result.uniform_value < result.value * (1 - 1e-6):
        result.warnings.append(
            "At this size even spacing beats the quantile design. Ask for `refine`, which beats both."
        )
    return result


def _scored(request: RegularRequest, points: Floats) -> RegularResult:
    """The given points' weights and error, beside those of the refined design with as many points."""
    result = RegularResult(points=points.tolist(), value=0.0, asymptotic_value=None, uniform_value=None)
    with _within_floating_point():
        model = _model(request)
        mesh, observed, _ = _on_whole_range(model, points, np.zeros((len(points), request.columns)))
        if request.purpose == "reconstruction":
            result.value = error_of_any_points(model, mesh, observed, request.norm)
        else:
            rule = best_rule(model, mesh, observed)
            if request.purpose == "regression" and not _informative(rule):
                raise Invalid("/given/points", "The trend is zero at every point, so they say nothing of θ.")
            result.value = 1 / rule.information if request.purpose == "regression" else rule.error
            result.coefficients = _coefficients(request, rule)[observed > 0].tolist()
            result.warnings += _magnification_warnings(model, mesh, rule)
        _require_finite(np.array(result.value))
    try:
        best = _optimal(request.model_copy(update={"refine": True}))
    except Invalid as error:
        result.warnings.append(
            f"No design was found to compare with, so there is no efficiency. {error.detail}"
        )
        return result
    if best.value > result.value * (1 + NOTABLE_LEAD):
        result.warnings.append(
            f"{BEATS_THE_SEARCH}, which observes both ends and has the value {best.value:.6g}."
        )
    result.uniform_value, result.optimal_value = best.uniform_value, min(best.value, result.value)
    result.efficiency = result.optimal_value / result.value if result.value else 1.0
    return result


def _coefficients(request: RegularRequest, rule: Rule) -> Floats:
    coefficients = rule.coefficients[:, : request.columns]
    if request.purpose == "regression":
        coefficients = coefficients / rule.information
    _require_finite(coefficients)
    return coefficients


def _magnification_warnings(model: Model, points: Floats, rule: Rule) -> list[str]:
    if (factor := magnification(model, points, rule)) <= 2 * TOLERABLE_MAGNIFICATION:
        return []
    return [
        f"The weights take differences of close values, and magnify relative errors in them {factor:.0e} "
        "times. Unless the observations are that accurate, take fewer intervals or a lower order."
    ]


def predict(
    request: RegularRequest, points: Floats, observations: Floats, at: Floats
) -> tuple[Floats, Floats]:
    """The mean and standard deviation at `at`, from a row of `observations` at each of the rising `points`."""
    if not len(at):
        return at, at
    with _within_floating_point():
        model = _model(request)
        method = predict_with_trend if request.purpose == "regression" else predict_process
        mesh, observed, states = _on_whole_range(model, points, observations)
        if request.purpose == "regression":
            _require_information(best_rule(model, mesh, observed))
        mean, std = method(model, mesh, observed, states, at)
        _require_finite(np.append(mean, std))
    return mean, std


def estimate(request: RegularRequest, points: Floats, observations: Floats) -> tuple[float, float]:
    """The integral or θ with its standard deviation, from rising `points` that need not be the design's."""
    with _within_floating_point():
        model = _model(request)
        mesh, observed, states = _on_whole_range(model, points, observations)
        rule = best_rule(model, mesh, observed)
        value, variance = float(np.sum(rule.coefficients * states)), rule.error
        if request.purpose == "regression":
            _require_information(rule)
            value, variance = value / rule.information, 1 / rule.information
        _require_finite(np.array([value, variance]))
    return value, math.sqrt(variance)


def trend_starts_from_zero(request: RegularRequest) -> bool:
    """Whether a regression's f, ..., f^(m-1) all vanish at `low`."""
    with _within_floating_point():
        model = _model(request)
        sizes = np.abs(model.trend_state(model.even_points(256)))
    return bool((sizes[0] <= 1e-6 * sizes.max(axis=0)).all())


def _model(request: RegularRequest) -> Model:
    process = request.process
    degree = None if request.trend is None else 2 * process.order + 1

    def curve(spec: FunctionSpec) -> Curve:
        if isinstance(spec, Table):
            return broken_line(np.array(spec.x), np.array(spec.y), degree)
        return polynomial_curve(coefficients_of(spec))

    trend = weight = None
    if isinstance(request.trend, Table):
        trend = spline_curve(np.array(request.trend.x), np.array(request.trend.y), 2 * process.order + 1)
    elif request.trend is not None:
        trend = curve(request.trend)
    elif request.purpose != "reconstruction":
        weight = curve(1.0 if request.weight is None else request.weight)
    drift = [curve(spec) for spec in process.drift or ()]
    model = Model(
        request.low,
        request.high,
        process.order,
        curve(process.intensity),
        drift,
        process.initial_variance,
        weight,
        trend,
    )
    return model.with_weight_of_trend() if trend is not None and request.purpose == "quadrature" else model


def _result(request: RegularRequest, design: RegularDesign) -> RegularResult:
    warnings = []
    if design.flat and request.columns == request.process.order:
        warnings.append(
            "The trend gives ρ = 0 throughout, so the two ends already tell everything. The points are even."
        )
    elif design.flat:
        warnings.append(
            "The trend gives ρ = 0 throughout: only the ends' derivatives are missing, and points start even."
        )
    if design.too_long_to_refine:
        warnings.append(
            "The design is too long to refine: these are the better of the quantile and the even points."
        )
    return RegularResult(
        points=design.points.tolist(),
        value=design.value,
        asymptotic_value=design.asymptotic_value,
        uniform_value=design.uniform_value,
        warnings=warnings,
    )


def _as_variances_of_theta(result: RegularResult, design: RegularDesign, rule: Rule, even_rule: Rule) -> None:
    if not _informative(rule):
        raise Invalid(
            "/intervals", "The trend is zero at every point, so they say nothing of θ. Take more intervals."
        )
    result.value = 1 / rule.information
    result.uniform_value = 1 / even_rule.information if _informative(even_rule) else None
    asymptotic_information = rule.information + (rule.error - design.asymptotic_value)
    result.asymptotic_value = 1 / asymptotic_information if asymptotic_information > 0 else None
    if result.asymptotic_value is None:
        result.warnings.append("There are too few intervals for the asymptotic formula to give a variance.")


def _on_whole_range(model: Model, points: Floats, observations: Floats) -> tuple[Floats, Ints, Floats]:
    """The points with both ends, how much of the state is seen at each, and the states with zeros for the rest."""
    points, columns = points.copy(), observations.shape[1]
    if columns < model.order:
        # With hidden derivatives, a sliver between a point and an end costs more digits than closing it does.
        for place, beside, end in ((0, 1, model.low), (-1, -2, model.high)):
            reach = abs(points[beside] - points[place]) if len(points) > 1 else model.high - model.low
            if abs(points[place] - end) < 1e-15 ** (1 / model.order) * reach:
                points[place] = end
    mesh = np.union1d(points, [model.low, model.high])
    rows = np.searchsorted(mesh, points)
    observed, states = np.zeros(len(mesh), dtype=np.int64), np.zeros((len(mesh), model.order))
    observed[rows], states[rows, :columns] = columns, observations
    return mesh, observed, states


def _informative(rule: Rule) -> bool:
    _require_finite(np.array([rule.information, rule.error]))
    return rule.information > _NO_INFORMATION * rule.error


def _require_information(rule: Rule) -> None:
    if not _informative(rule):
        raise TooLittleData("θ needs at least one result at a point where the trend is not zero.")


def _require_finite(numbers: Floats) -> None:
    if not np.isfinite(numbers).all():
        raise FloatingPointError


@contextmanager
def _within_floating_point() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except RunawayDrift:
        raise Invalid(
            "/process/drift",
            "The drift makes the process grow more than a billionfold between two points. "
            "Check its sign (a positive a_0 pulls back to zero), or take more intervals.",
        ) from None
    except (ArithmeticError, np.linalg.LinAlgError):
        raise Invalid(
            "/process",
            "The numbers leave the range or the precision of floating point. "
            "Choose units in which the interval, the process and the functions are nearer to 1.",
        ) from None
