"""The numerics of Bayes designs, in the terms of a request."""

import math
from dataclasses import replace

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.bayes.criteria import LEAST_NOISE, design_loss
from simtell_app.numerics.bayes.measures import optimal_measure
from simtell_app.numerics.bayes.problem import BayesProblem
from simtell_app.numerics.bayes.regions import Box, Sites
from simtell_app.numerics.bayes.run_designs import RunDesign, optimal_runs
from simtell_app.numerics.kernels import ProductKernel
from simtell_app.schemas.designs.bayes import AxisMeasure, BayesRequest, BayesResult, GivenRuns
from simtell_app.strategies.designs.scoring import BEATS_THE_SEARCH, NOTABLE_LEAD
from simtell_app.strategies.designs.sites import grid_axes, list_sites

_NOTABLE_GAP = 1e-3


def solve(request: BayesRequest) -> BayesResult:
    problem, region = problem_of(request), region_of(request)
    if request.form == "measure":
        result = _measure(problem, region)
    else:
        result = _runs(
            problem, region, optimal_runs(problem, region, np.random.default_rng(request.seed or 0))
        )
    if request.given is not None:
        result = _scored(problem, region, request.given, result)
    if request.weights is not None and request.criterion != "A":
        result.warnings.append(f"Only criterion A uses weights; {request.criterion} ignores them.")
    if request.criterion == "A" and request.form != "exact" and request.mean_variance == 0:
        result.warnings.append(
            "With mean_variance 0, asymptotic A puts every run at the single best site. The exact form spreads them."
        )
    return result


def problem_of(request: BayesRequest) -> BayesProblem:
    kernel = ProductKernel(request.kernel.family, request.kernel.theta)
    return BayesProblem(
        kernel, request.criterion, request.form == "exact", request.runs, request.noise, request.mean_variance
    )


def region_of(request: BayesRequest) -> Sites:
    space = request.space
    masses = None if request.weights is None else np.array(request.weights)
    if space.low is None or space.high is None or space.size is not None:
        return Sites(list_sites(space), masses, grid_axes(space))
    if space.low == space.high:
        return Sites(np.array([space.low]))
    return Box(
        np.array(space.low), np.array(space.high), 1 if request.form == "measure" else request.runs or 1
    )


def _measure(problem: BayesProblem, region: Sites) -> BayesResult:
    measure = optimal_measure(problem, region)
    points, weights = _distinct(measure.points, measure.weights)
    marginals = [
        AxisMeasure(points=levels[:, 0].tolist(), weights=shares.tolist())
        for levels, shares in (_distinct(axis.points, axis.weights) for axis in measure.marginals)
    ]
    result = BayesResult(
        points=points.tolist(),
        weights=weights.tolist(),
        value=problem.value(measure.loss),
        gap=measure.gap,
        marginals=marginals or None,
    )
    if measure.gap > max(_NOTABLE_GAP * abs(measure.loss), 1e-6):
        result.warnings.append(
            "The best measure spreads over more points than were resolved: `gap` says how much better it may be."
        )
    return result


def _distinct(points: Floats, amounts: Floats) -> tuple[Floats, Floats]:
    """A site that is listed twice gets one amount, at its first place."""
    _, first, group = np.unique(points, axis=0, return_index=True, return_inverse=True)
    return points[np.sort(first)], np.bincount(group, amounts)[np.argsort(first)].astype(float)


def _scored(problem: BayesProblem, region: Sites, given: GivenRuns, best: BayesResult) -> BayesResult:
    """The given design in the form of `best`, and how it compares."""
    amounts = np.array(given.amounts)
    points, amounts = _distinct(np.array(given.points)[amounts > 0], amounts[amounts > 0])
    if best.counts is None:
        amounts /= amounts.max()
    # `value` changes at most the sign, so it also turns a value back into a loss.
    loss, least = design_loss(problem, region, points, amounts), problem.value(best.value)
    if best.counts is None:
        result = BayesResult(
            points=points.tolist(),
            weights=(amounts / amounts.sum()).tolist(),
            value=problem.value(loss),
            gap=max(loss - least + (best.gap or 0.0), 0.0),
            warnings=best.warnings,
        )
    else:
        result = _runs(problem, region, RunDesign(points, amounts.astype(np.int64), loss))
    if least - loss > NOTABLE_LEAD * abs(least):
        result.warnings.append(f"{BEATS_THE_SEARCH}, whose value is {best.value:.6g}.")
    result.optimal_value = problem.value(min(least, loss))
    result.efficiency = _efficiency(problem, loss, least)
    if result.efficiency is None:
        result.warnings.append(
            "The criterion is not positive, so there is no efficiency. Compare the values."
        )
    return result


def _efficiency(problem: BayesProblem, loss: float, least: float) -> float | None:
    """The ratio of the criteria. For exact D it is that of the determinants, to the power 1/n."""
    if loss <= least:
        return 1.0
    if problem.exact and problem.criterion == "D":
        return math.exp((least - loss) / (problem.runs or 1))
    if problem.exact or problem.criterion == "D":
        return max(least, 0.0) / loss if loss > 0 else 1.0
    return loss / least if loss < 0 else None


def _runs(problem: BayesProblem, region: Sites, design: RunDesign) -> BayesResult:
    exact = replace(problem, exact=True)
    exact_loss = (
        design.loss
        if problem.exact
        else design_loss(exact, region, design.points, design.counts.astype(float))
    )
    result = BayesResult(
        points=design.points.tolist(),
        counts=design.counts.tolist(),
        value=problem.value(design.loss),
        exact_value=exact.value(exact_loss),
    )
    if problem.noise < LEAST_NOISE:
        result.warnings.append(
            f"The exact criterion is computed with a noise of {LEAST_NOISE:g}, to keep it finite."
        )
    return result
