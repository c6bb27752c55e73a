"""`reconstruct` and `integrate`: measure the roughness in clusters, then spend the rest where it is rough."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.rough.broken_line import LEAST_POINTS, BrokenLine, distinct_nodes
from simtell_app.numerics.rough.pilot import Pilot, default_clusters, default_spacing, pilot_size
from simtell_app.numerics.rough.spread import density_exponent, point_density, scattered_order, spread
from simtell_app.schemas import limits
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Invalid, TooLittleData
from simtell_app.schemas.goals import RoughFunctionGoal
from simtell_app.schemas.parameters import FloatParameter
from simtell_app.strategies.base import (
    Estimate,
    Plan,
    Predictions,
    Proposal,
    Setup,
    Situation,
    Strategy,
    Verdict,
)
from simtell_app.strategies.dataset import Dataset

_PROFILE_CELLS = 100
# Neighbouring points are planned at least this many floating-point numbers apart, on average.
_LEAST_STEP = 64


def _the_parameter(definition: StudyDefinition) -> FloatParameter:
    needs = f"The goal '{definition.goal.kind}' needs"
    if len(definition.parameters) != 1:
        raise Invalid("/parameters", f"{needs} exactly one parameter. For more, use the goal 'metamodel'.")
    parameter = definition.parameters[0]
    if not isinstance(parameter, FloatParameter):
        raise Invalid("/parameters/0/type", f"{needs} a parameter of type 'float'.")
    for field in ("step", "levels"):
        if getattr(parameter, field) is not None:
            raise Invalid(
                f"/parameters/0/{field}", f"{needs} to choose its points freely. Leave out {field}."
            )
    if definition.constraints:
        raise Invalid("/constraints", f"{needs} a plain interval. Set low and high, and give no constraint.")
    if parameter.high - parameter.low < 1e-100:
        raise Invalid("/parameters/0/high", f"{needs} an interval: high must exceed low, by 1e-100 or more.")
    return parameter


def _checked_budget(budget: float | None, clusters: int | None) -> int:
    least = pilot_size(clusters or default_clusters(1)) + 1
    if budget is None or budget < least:
        reason = f"With {clusters} clusters the" if clusters else "The"
        raise Invalid("/budget", f"{reason} least budget is {least} evaluations. Give at least that many.")
    if budget > limits.EVALUATIONS:
        raise Invalid("/budget", f"This goal plans at most {limits.EVALUATIONS:,} evaluations.")
    return int(budget)


class RoughFunctionStrategy(Strategy):
    """Points are planned on the axis's own scale, and the line is drawn in the user's units.

    The state keeps the first stage's shape, which a change of budget must not alter, and the stage.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        goal = setup.definition.goal
        assert isinstance(goal, RoughFunctionGoal)
        parameter = _the_parameter(setup.definition)
        budget = _checked_budget(setup.definition.budget, goal.clusters)
        self._integrates = goal.kind == "integrate"
        self._exponent = density_exponent(None if self._integrates else goal.norm)
        self._axis = setup.space.axes[0]
        self._low, self._width = parameter.low, parameter.high - parameter.low
        ends = np.log([parameter.low, parameter.high]) if parameter.log else [parameter.low, parameter.high]
        self._length = float(ends[1] - ends[0])
        finest = _LEAST_STEP * math.ulp(max(abs(ends[0]), abs(ends[1]), float(parameter.log)))
        if self._length / budget < finest:
            raise Invalid(
                "/parameters/0/high",
                f"The interval is too narrow for {budget} distinct points. Measure the parameter from low.",
            )
        clusters = goal.clusters or default_clusters(budget)
        # The default leaves room for a given spacing, so that no budget, then or later, makes that invalid.
        while (
            goal.clusters is None
            and clusters > 2
            and (goal.spacing or 0) >= self._length / clusters**2 - finest
        ):
            clusters -= 1
        widest = self._length / clusters**2
        if goal.spacing is not None and not finest <= goal.spacing < widest - finest:
            raise Invalid(
                "/goal/spacing",
                f"With {clusters} clusters the spacing must be below {widest:.6g}, or they would overlap, "
                f"and at least {finest:.2g}.",
            )
        spacing = default_spacing(budget, clusters) if goal.spacing is None else goal.spacing / self._length
        self._first_state = {"clusters": clusters, "spacing": spacing, "stage": 1}

    def plan(self, situation: Situation, want: int) -> Plan:
        state = dict(situation.state or self._first_state)
        data = situation.data
        pending = {trial.point[0] for trial in situation.pending}
        settled = {point[0] for point in (*data.row_of, *data.avoided)}
        pilot_points = self._codes(_pilot(state).points)
        unsettled = [x for x in pilot_points.tolist() if x not in settled]
        points = []
        if state["stage"] == 1 and unsettled:
            points = [x for x in unsettled if x not in pending]
        elif situation.budget_left >= 1:
            points = self._second_stage(situation, state, pending)
            state["stage"] = 2
        # So early results cover the whole interval, and a failing stretch is no long run of failures.
        trials = [Proposal((points[index],), 1) for index in scattered_order(len(points))]
        return Plan(self._verdict(data, state), state, trials)

    def assess(self, situation: Situation) -> Verdict:
        return self._verdict(situation.data, situation.state or self._first_state)

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        line = self._line(situation.data)
        if line is None:
            raise TooLittleData(
                f"A prediction needs results at {LEAST_POINTS} distinct points. Tell more results first."
            )
        mean, std = line.predict((points[:, 0] - self._low) / self._width)
        return Predictions(mean, std, noise_std=np.zeros(len(points)))

    def _codes(self, unit: Floats) -> Floats:
        # On a log scale, exp(log(x)) can miss an end by a rounding.
        return np.select(
            [unit <= 0, unit >= 1], [self._axis.low, self._axis.high], self._axis.from_unit(unit)
        )

    def _second_stage(
        self, situation: Situation, state: Mapping[str, Any], pending: set[float]
    ) -> list[float]:
        data = situation.data
        failed = {point[0] for point in data.failures if point not in data.row_of}
        taken = {*data.points[:, 0].tolist(), *pending, *failed}
        rising = sorted(x for x in taken if self._axis.low <= x <= self._axis.high)
        knots, roughness = self._roughness(data, state)
        if self._integrates and self._axis.log:
            # The integral is in the user's units, where a step on the log scale is as long as x is large.
            roughness = roughness / (roughness.max() or 1.0) * (self._codes(knots) / self._axis.high)
        unit = spread(
            int(situation.budget_left),
            knots,
            point_density(roughness, self._exponent),
            self._axis.to_unit(rising),
            np.array([x in failed for x in rising]),
        )
        return [x for x in dict.fromkeys(self._codes(unit).tolist()) if x not in taken]

    def _roughness(self, data: Dataset, state: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """From the clusters; or from all the data, when a study gets more room after its second stage."""
        pilot = _pilot(state)
        if state["stage"] == 2 and len(data) >= 2 * pilot_size(pilot.clusters):
            x, values = self._inside(data)
            t, values = distinct_nodes(self._axis.to_unit(x), values)
            if len(t) >= LEAST_POINTS:
                return BrokenLine(t, values).profile(math.isqrt(len(t)))
        rows = [data.row_of.get((x,)) for x in self._codes(pilot.points).tolist()]
        return pilot.roughness(np.array([np.nan if row is None else data.mean[row] for row in rows]))

    def _inside(self, data: Dataset) -> tuple[Floats, Floats]:
        """The points within the interval, and their values. A study may keep others, which the line cannot use."""
        x = data.points[:, 0]
        inside = (self._axis.low <= x) & (x <= self._axis.high)
        return x[inside], data.mean[inside]

    def _line(self, data: Dataset) -> BrokenLine | None:
        x, values = self._inside(data)
        t, values = distinct_nodes((x - self._low) / self._width, values)
        return BrokenLine(t, values) if len(t) >= LEAST_POINTS else None

    def _verdict(self, data: Dataset, state: Mapping[str, Any]) -> Verdict:
        model = {**state, "spacing": state["spacing"] * self._length}
        line, warnings = self._line(data), _warnings(data, len(data) - len(self._inside(data)[0]))
        if line is None:
            return Verdict(model=model, warnings=warnings)
        t, roughness = line.profile(min(_PROFILE_CELLS, max(len(data) // 4, 2)))
        model["rms_error"] = line.rms_error()
        model["roughness"] = {
            "x": (self._low + t * self._width).tolist(),
            "alpha": (roughness / math.sqrt(self._width)).tolist(),
        }
        estimate = Estimate(*(self._width * part for part in line.integral())) if self._integrates else None
        return Verdict(estimate=estimate, model=model, warnings=warnings)


def _pilot(state: Mapping[str, Any]) -> Pilot:
    return Pilot(state["clusters"], state["spacing"])


def _warnings(data: Dataset, outside: int) -> list[str]:
    warnings = [f"Points outside the parameter's range are not used: {outside:,} so far."] if outside else []
    if failed := [point[0] for point in data.failures if point not in data.row_of]:
        warnings.append(
            f"Points with no result because their trials failed: {len(failed)}, from {min(failed):.6g} to "
            f"{max(failed):.6g}. The function is interpolated across them, with a wider error."
        )
    if np.any(np.sqrt(data.squares) > 1e-9 * np.abs(data.mean)):
        warnings.append(
            "Outputs at the same point differ, but this goal assumes no noise, so its errors are too small. "
            "For a noisy simulator, use the goal 'metamodel'."
        )
    return warnings
