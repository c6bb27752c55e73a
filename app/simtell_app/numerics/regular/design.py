"""Quantile designs, with their exact and their asymptotic error."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bernoulli, logsumexp

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.regular.curves import polynomial_curve
from simtell_app.numerics.regular.interpolation import log_error_moments, nodes_per_interval
from simtell_app.numerics.regular.model import Model
from simtell_app.numerics.regular.quantiles import Density
from simtell_app.numerics.regular.refine import banded_gradient, refine
from simtell_app.numerics.regular.rules import TOLERABLE_MAGNIFICATION, Rule, best_rule, magnification

# Refinement stops after evaluating this many cells in all, so its time is bounded and its result repeatable.
_REFINEMENT_CELLS = 200_000
# With derivatives a reconstruction's quantiles are optimal in the limit, so past this the work buys next to nothing.
_MOST_REFINED_OBSERVATIONS = 10_000
# An error below this share of ‖f‖², with the two ends alone, is the rounding in ρ.
_NEGLIGIBLE = 1e-18
# Without derivatives a point's influence fades by at least 0.54 an interval, and is cut off here.
_SMOOTHER_REACH = 6


@dataclass(frozen=True)
class RegularDesign:
    """Values are mean squared errors of T, or L_p errors of a reconstruction. `flat` says that ρ²α vanishes."""

    points: Floats
    value: float
    asymptotic_value: float
    uniform_value: float
    flat: bool = False
    too_long_to_refine: bool = False


def functional_design(
    model: Model, intervals: int, columns: int, *, refined: bool = False, for_theta: bool = False
) -> tuple[RegularDesign, Rule, Rule]:
    """The design for T with `columns` parts of each state observed, its rule, and the rule of even points.

    The points are quantiles of g = (ρ²α)^(1/(2m+1)), and the error tends to c·(∫g)^(2m+1)/n^(2m). With derivatives
    c = (m!)²/((2m)!(2m+1)!); without, |B_2m|/(2m)!, with Bernoulli's numbers. They agree for m ≤ 2.
    """
    m = model.order
    observed = np.full(intervals + 1, columns)
    power = 1 / (2 * m + 1)
    density = Density(lambda t: np.abs(model.rho(t)) ** (2 * power) * model.alpha(t) ** power, model.knots)
    constant = (
        math.factorial(m) ** 2 / math.factorial(2 * m + 1) if columns == m else abs(bernoulli(2 * m)[-1])
    )
    scale = constant / math.factorial(2 * m) * density.mass ** (2 * m + 1)
    even = model.even_points(intervals)
    even_rule = best_rule(model, even, observed)
    from_noise = model.trend is not None and scale <= _NEGLIGIBLE * even_rule.information
    flat = density.mass == 0 or from_noise
    points = even if flat else _rising(density.quantiles(intervals))
    rule = even_rule if flat else best_rule(model, points, observed)

    # θ's variance is 1/(‖f‖² - error), which an error far below ‖f‖² cannot change.
    settled = (flat and columns == m) or (for_theta and rule.error < 1e-14 * rule.information)
    if refined and intervals > 1 and not settled:
        starts = [(points, rule)] if rule.error <= even_rule.error else [(points, rule), (even, even_rule)]
        for start in starts:
            moved, moved_rule = _refined_rule(model, *start, observed)
            if moved_rule.information > rule.information if for_theta else moved_rule.error < rule.error:
                points, rule = moved, moved_rule
    return (
        RegularDesign(points, rule.error, scale / intervals ** (2 * m), even_rule.error, flat),
        rule,
        even_rule,
    )


def _refined_rule(model: Model, start: Floats, start_rule: Rule, observed: Ints) -> tuple[Floats, Rule]:
    """Left free, points may merge to measure a slope by differences, with weights too large for any real data.

    The search is then repeated with less freedom.
    """

    def log_error(trial: Floats) -> tuple[float, Floats]:
        rule = best_rule(model, trial, observed)
        error = max(rule.error, np.finfo(float).tiny)
        return math.log(error), rule.slopes / error

    allowed = max(TOLERABLE_MAGNIFICATION, 2 * magnification(model, start, start_rule))
    cells = len(start) * (1 if observed[0] == model.order else 4) + len(model.knots) * (
        3 if model.drift else 1
    )
    for freedom in (6.0, 2.0, 0.7, 0.2)[: max(_REFINEMENT_CELLS // (4 * cells), 1)]:
        moved = refine(log_error, start, evaluations=_evaluations(cells), freedom=freedom)
        rule = best_rule(model, moved, observed)
        if magnification(model, moved, rule) <= allowed:
            return moved, rule
    return start, start_rule


def reconstruction_design(
    model: Model, intervals: int, columns: int, norm: float, *, refined: bool
) -> RegularDesign:
    """Quantiles of g = α^(λ/2), λ = 1/(m - ½ + 1/p). The L_p error tends to c·(∫g)^(1/λ)/n^(m - ½)."""
    m = model.order
    exponent = m - 0.5 + 1 / norm
    density = Density(lambda t: model.alpha(t) ** (0.5 / exponent), model.knots)
    reach = 1 if columns == m else _SMOOTHER_REACH

    def error(trial: Floats) -> float:
        return math.exp(logsumexp(log_error_moments(model, trial, columns, norm)) / norm)

    def log_error(trial: Floats) -> tuple[float, Floats]:
        total = logsumexp(log_error_moments(model, trial, columns, norm))
        slopes = banded_gradient(
            lambda t: np.exp(log_error_moments(model, t, columns, norm) - total), trial, reach
        )
        return 2 * total / norm, 2 * slopes / norm

    even = model.even_points(intervals)
    points = _rising(density.quantiles(intervals))
    value, uniform_value = error(points), error(even)
    nodes = intervals * nodes_per_interval(model, intervals, columns) + len(model.knots)
    cells = nodes * min(4 * reach, 2 * intervals)
    unaffordable = refined and (
        cells > 2 * _REFINEMENT_CELLS or (columns == m and intervals * m > _MOST_REFINED_OBSERVATIONS)
    )
    starts = [points] if value <= uniform_value else [points, even]
    if refined and uniform_value < value:
        points, value = even, uniform_value
    if refined and intervals > 1 and not unaffordable:
        for start in starts:
            moved = refine(log_error, start, evaluations=_evaluations(cells))
            if (moved_value := error(moved)) < value:
                points, value = moved, moved_value
    asymptotic = _unit_interval_error(m, columns, norm) * density.mass**exponent / intervals ** (m - 0.5)
    return RegularDesign(points, value, asymptotic, uniform_value, too_long_to_refine=unaffordable)


def _evaluations(cells: int) -> int:
    return min(max(_REFINEMENT_CELLS // cells, 3), 300)


def _rising(points: Floats) -> Floats:
    if not (np.diff(points) > 0).all():
        raise FloatingPointError("Neighbouring points are the same number.")
    return points


def _unit_interval_error(order: int, columns: int, norm: float) -> float:
    """The L_p error over one interval in the middle of a long row of unit intervals, with α = 1 and no drift."""
    model = Model(0.0, 64.0, order, polynomial_curve(np.ones(1)))
    return math.exp(log_error_moments(model, model.even_points(64), columns, norm)[32] / norm)
