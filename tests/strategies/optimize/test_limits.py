"""Limits on outputs, and trade-offs between them."""

import numpy as np
import pytest

from tests.strategies.optimize.surfaces import finish, reals, several, study_of


def staffing(point):
    agents = point["x0"]
    return {"cost": 10.0 * agents, "late": np.exp(-agents / 8), "idle": agents / 40}


def limited(*limits, tolerance=5, **fields):
    goal = {"output": "cost", "subject_to": list(limits)}
    outputs = ["cost", "late", "idle"]
    return study_of(40, tolerance=tolerance, goal=goal, outputs=outputs, max_replications=50, **fields)


SIMULATE = several(staffing, late=0.05, idle=0.05)
LATE = {"output": "late", "max": 0.1, "tolerance": 0.02}


@pytest.mark.parametrize("in_flight", [1, 8])
def test_the_cheapest_setting_that_meets_a_limit(in_flight):
    study = finish(
        limited(LATE, {"output": "idle", "max": 0.95, "tolerance": 0.05}), SIMULATE, in_flight=in_flight
    )
    best = study.verdict.best
    assert study.stop == "tolerance_met"
    # The limit is met from 19 agents on, and with its tolerance to spare from 21.
    assert 19 <= study.best["x0"] <= 21
    assert best.feasible_probability >= 0.95
    assert (best.mean, best.std_error) == (10 * study.best["x0"], 0)
    assert abs(best.outputs["late"].value - staffing(study.best)["late"]) < 4 * best.outputs["late"].std
    assert list(study.verdict.binding) == ["late"]


def test_limits_that_no_point_meets_end_as_infeasible_with_the_nearest_miss():
    study = finish(limited(LATE, {"output": "idle", "max": 0.3, "tolerance": 0.02}), SIMULATE)
    assert (study.stop, study.best) == ("infeasible", None)
    assert 10 <= study.verdict.closest.point[0] <= 19


def test_a_budget_too_short_to_show_feasibility_recommends_nothing():
    study = finish(limited({"output": "late", "max": 0.002, "tolerance": 0.001}, budget=30), SIMULATE)
    assert (study.stop, study.best) == ("budget_spent", None)
    assert study.verdict.closest.point[0] > 20
    assert "No point is shown to meet the limits" in study.verdict.warnings[-1]


def test_a_band_on_an_output_of_zeros_and_ones():
    def simulate(point, trial, rng):
        return {**SIMULATE(point, trial, rng), "idle": rng.random(trial.replications) < point["x0"] / 40}

    study = finish(limited({"output": "idle", "min": 0.4, "max": 0.8, "tolerance": 0.1}), simulate)
    assert study.stop == "tolerance_met"
    assert 16 <= study.best["x0"] <= 20


def test_a_limit_on_the_objective_itself_and_an_output_that_the_goal_does_not_use():
    study = finish(limited({"output": "cost", "min": 95, "tolerance": 1}), SIMULATE)
    assert study.best == {"x0": 10}
    assert list(study.state["fits"]) == ["cost"]
    predicted = study.predict([{"x0": 20}], "idle")
    assert predicted.low[0] - 0.02 < 0.5 < predicted.high[0] + 0.02 < 0.6


@pytest.mark.parametrize("budget", [None, 60])
def test_an_exact_output_on_its_bound_meets_it(budget):
    def means(point):
        return {"cost": 200.0 * point["x0"], "late": max(8 - point["x0"], 0), "idle": 0.0}

    limit = {"output": "late", "max": 0, "tolerance": 0.5}
    assert finish(limited(limit, budget=budget), several(means)).best == {"x0": 8}
    limit = {"output": "cost", "min": 2000, "tolerance": 1}
    assert finish(limited(limit, budget=budget), several(means)).best == {"x0": 10}


def test_a_huge_fixed_cost_is_not_taken_for_a_penalty():
    def means(point):
        return {"cost": 2e6 * point["x1"] + 100 * point["x0"], "late": 1 - 0.95 * point["x1"]}

    goal = {"output": "cost", "subject_to": [LATE]}
    study = study_of(10, 2, tolerance=50, goal=goal, outputs=["cost", "late"])
    assert finish(study, several(means, late=0.02)).best == {"x0": 0, "x1": 1}


def test_old_points_are_run_again_for_an_output_that_they_lack():
    study = limited(LATE, deterministic=True)
    for x in range(40):
        study.warm_start({"x0": x}, {"cost": [10.0 * x]})
    assert finish(study, several(staffing)).best["x0"] in (19, 20, 21)
    assert study.stop == "tolerance_met"


def two_targets(point):
    return {"near": point["x"] ** 2 + point["y"] ** 2, "far": -((point["x"] - 1) ** 2) - point["y"] ** 2}


def trade_off(tolerance, *limits, **fields):
    objectives = [
        {"output": "near", "direction": "minimize", "tolerance": tolerance},
        {"output": "far", "direction": "maximize", "tolerance": tolerance},
    ]
    goal = {"kind": "pareto", "objectives": objectives, "subject_to": list(limits)}
    return reals(goal=goal, outputs=["near", "far"], **fields)


def unmatched(study, xs):
    """By how much the worst-served of these points of the true front beats the answer in some objective."""
    front = [two_targets(study.planner.codec.decode(each.point)) for each in study.verdict.front]
    losses = np.array([[each["near"], -each["far"]] for each in front])
    return (losses[:, None] - np.column_stack([xs**2, (xs - 1) ** 2])).max(axis=2).min(axis=0).max()


def test_a_small_front_matches_every_point_within_the_tolerances():
    study = finish(trade_off(0.08), several(two_targets, near=0.05, far=0.05))
    assert (study.stop, study.best) == ("tolerance_met", None)
    assert unmatched(study, np.linspace(0, 1, 500)) <= 0.08
    assert len(study.verdict.front) <= 25


def test_a_front_keeps_to_its_limits_on_a_budget():
    study = finish(
        trade_off(None, {"output": "near", "max": 0.5}, budget=80), several(two_targets, near=0.02, far=0.02)
    )
    assert (
        max(two_targets(study.planner.codec.decode(each.point))["near"] for each in study.verdict.front)
        <= 0.5
    )
    assert unmatched(study, np.linspace(0, 0.65, 500)) <= 0.08


def test_a_budget_ends_a_few_standard_errors_inside_a_limit():
    def means(point):
        return {"cost": point["x"], "late": 1 - point["x"]}

    slacks = []
    for seed in range(3):
        goal = {"output": "cost", "subject_to": [{"output": "late", "max": 0.5}]}
        study = reals(goal=goal, ranges={"x": (0, 1)}, outputs=["cost", "late"], budget=100, seed=seed)
        slacks.append(finish(study, several(means, late=0.1)).best["x"] - 0.5)
    # All 100 replications at one point would have a standard error of 0.01.
    assert 0.01 < np.mean(slacks) < 0.06
