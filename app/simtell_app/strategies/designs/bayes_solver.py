"""The numerics of Bayes designs, in the terms of a request."""

from dataclasses import replace

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.bayes.criteria import LEAST_NOISE, design_loss
from simtell_app.numerics.bayes.measures import Measure, optimal_measure
from simtell_app.numerics.bayes.problem import Problem
from simtell_app.numerics.bayes.regions import Box, Sites
from simtell_app.numerics.bayes.run_designs import optimal_runs
from simtell_app.numerics.kernels import Kernel
from simtell_app.schemas.designs.bayes import AxisMeasure, BayesRequest, BayesResult
from simtell_app.strategies.designs.sites import grid_axes, list_sites

_NOTABLE_GAP = 1e-3


def solve(request: BayesRequest) -> BayesResult:
    problem, region = problem_of(request), region_of(request)
    result = (
        _measure(problem, region) if request.form == "measure" else _runs(problem, region, request.seed or 0)
    )
    if request.weights is not None and request.criterion != "A":
        result.warnings.append(f"Only criterion A uses weights; {request.criterion} ignores them.")
    if request.criterion == "A" and request.form != "exact" and request.mean_variance == 0:
        result.warnings.append(
            "With mean_variance 0, asymptotic A puts every run at the single best site. The exact form spreads them."
        )
    return result


def problem_of(request: BayesRequest) -> Problem:
    kernel = Kernel(request.kernel.family, request.kernel.theta)
    return Problem(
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


def _measure(problem: Problem, region: Sites) -> BayesResult:
    measure = optimal_measure(problem, region)
    points, weights = _distinct(measure)
    marginals = [
        AxisMeasure(points=levels[:, 0].tolist(), weights=shares.tolist())
        for levels, shares in map(_distinct, measure.marginals)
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


def _distinct(measure: Measure) -> tuple[Floats, Floats]:
    """A site that is listed twice gets one weight, at its first place."""
    _, first, group = np.unique(measure.points, axis=0, return_index=True, return_inverse=True)
    return measure.points[np.sort(first)], np.bincount(group, measure.weights)[np.argsort(first)].astype(
        float
    )


def _runs(problem: Problem, region: Sites, seed: int) -> BayesResult:
    design = optimal_runs(problem, region, np.random.default_rng(seed))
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
