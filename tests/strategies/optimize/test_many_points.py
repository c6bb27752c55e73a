"""`auto` on spaces too large to list. What every strategy promises is in test_contract.py."""

import math

import numpy as np
import pytest

from benchmarks.local_study import LocalStudy
from simtell_app.numerics.space.sampling import random_feasible
from simtell_app.strategies.optimize import constants
from tests.strategies.optimize.surfaces import asked, bowl, finish, noisy, study_of

BOWL = bowl(300, 620, 850, width=250)


def cube(**options):
    return study_of(1000, 1000, 1000, **options)


def in_rounds(study, simulate, size=12):
    """Run to the end, with one plan for each round of trials."""
    rng = np.random.default_rng(0)
    while trials := study.ask(size):
        assert len(study.asked) < 1000
        for trial in trials:
            study.tell(trial, simulate(study.planner.codec.decode(trial.point), trial, rng))
    return study


def warm(study, mean, count, std=0.5):
    rng, codec = np.random.default_rng(0), study.planner.codec
    for codes in random_feasible(codec.space, count, rng):
        point = codec.decode(codes.tolist())
        study.warm_start(point, rng.normal(mean(point), std, 10))
    return study


def test_a_study_stops_within_the_tolerance_and_goes_on_when_it_is_tightened():
    study = in_rounds(cube(), noisy(BOWL))
    best, assurance = study.verdict.best, study.verdict.assurance
    assert (study.stop, assurance.scope) == ("tolerance_met", "sampled")
    assert assurance.probability >= 0.95
    assert BOWL(study.best) < 0.3
    assert abs(best.mean - BOWL(study.best)) < 4 * best.std_error < 0.5
    assert not study.verdict.warnings

    study.restart(goal={"kind": "minimize", "tolerance": 0.001})
    assert study.ask()
    assert study.verdict.assurance.probability < 0.5


def test_a_model_that_is_sure_is_audited_far_from_its_best_point():
    study = warm(cube(), BOWL, 60, std=0.01)
    assert study.assess().assurance.probability > 0
    in_rounds(study, noisy(BOWL, 0.01))
    assert study.stop == "tolerance_met"
    assert len(study.asked) >= 80
    assert sum(BOWL(dict(enumerate(point))) > 2 for point in asked(study)) >= 20


def test_a_basin_behind_a_ridge_is_surrounded_before_a_stop():
    centres = np.array([[2] * 5, [17] * 5])

    def mean(point):
        gaps = ((np.array(list(point.values())) - centres) ** 2).sum(axis=1)
        return min(gaps / 100 + [0, 1.5])

    study = in_rounds(study_of(*[20] * 5), noisy(mean, 0.1), 24)
    assert study.stop == "tolerance_met"
    assert mean(study.best) <= 0.3
    assert (np.linalg.norm(np.unique(asked(study), axis=0) - centres[1], axis=1) < 7).sum() >= 24


def test_twenty_parameters_under_constraints():
    target = np.arange(20) % 7 + 1.0
    names = [f"x{axis}" for axis in range(20)]
    constraints = [
        {"terms": dict.fromkeys(names, 1), "max": target.sum()},
        {"terms": {"x0": 1, "x1": 1, "x2": -1}, "min": 0, "max": 0},
    ]

    def mean(point):
        gaps = np.array(list(point.values())) - target
        return (gaps @ gaps + np.sum((gaps[1:] + gaps[:-1]) ** 2) / 2) / 10

    study = in_rounds(study_of(*[10] * 20, constraints=constraints, budget=3000), noisy(mean), 25)
    points = asked(study)
    assert (points.sum(axis=1) <= target.sum()).all()
    assert (points[:, 0] + points[:, 1] == points[:, 2]).all()
    assert mean(study.best) < 1 < min(mean(dict(enumerate(point))) for point in points[:75]) / 5


def test_categories_log_scales_and_a_very_long_axis_are_maximised():
    bonus = dict(zip("abcdef", [0, -2, 1, -1, 3, 0.5], strict=True))
    parameters = [
        {"name": "rule", "type": "categorical", "values": list(bonus)},
        {"name": "rate", "type": "float", "low": 1e-6, "high": 1, "log": True},
        {"name": "size", "type": "int", "low": 0, "high": 10**11},
        {"name": "fixed", "type": "int", "low": 4, "high": 4},
    ]

    def mean(point):
        ideal = -4 if point["rule"] == "e" else -3
        return (
            bonus[point["rule"]] - (math.log10(point["rate"]) - ideal) ** 2 - (point["size"] / 3e10 - 2) ** 2
        )

    study = LocalStudy({"parameters": parameters, "goal": {"kind": "maximize"}, "budget": 1200})
    in_rounds(study, noisy(mean))
    assert mean(study.best) > 2.9
    assert study.verdict.best.mean == pytest.approx(3, abs=0.3)
    assert study.verdict.assurance.probability is None


def test_the_units_of_the_output_change_no_trial():
    plain = in_rounds(cube(budget=500, tolerance=0.01), noisy(BOWL))
    scaled = in_rounds(cube(budget=500, tolerance=1e4), lambda *trial: 3e7 + 1e6 * noisy(BOWL)(*trial))
    assert (asked(plain) == asked(scaled)).all()


def test_a_spent_budget_says_what_was_not_established():
    study = in_rounds(cube(budget=400, tolerance=0.001), noisy(BOWL))
    assert study.stop == "budget_spent"
    assert study.verdict.assurance.probability < 0.5
    assert "Nothing is established" in study.verdict.warnings[0]


def test_single_replications_are_repeated_to_learn_the_noise():
    study = in_rounds(cube(replications=1, budget=150, tolerance=0.01), noisy(BOWL))
    assert study.planner.data.n.max() > 1
    assert BOWL(study.best) < 0.3
    assert study.verdict.best.std_error > 0.03


def test_irregular_offsets_above_the_tolerance_bring_a_warning_and_no_stop():
    def mean(point):
        return BOWL(point) + np.random.default_rng(list(point.values())).normal()

    study = in_rounds(cube(budget=1500, tolerance=0.2), noisy(mean, 0.2), 25)
    assert study.stop == "budget_spent"
    assert any("irregularly" in warning for warning in study.verdict.warnings)


def test_the_search_keeps_to_the_edge_of_a_region_that_fails():
    def simulate(point, trial, rng):
        return None if point["x0"] < 400 else noisy(BOWL)(point, trial, rng)

    study = in_rounds(cube(budget=2500, tolerance=None), simulate)
    assert study.best["x0"] >= 400
    assert BOWL(study.best) < 0.6
    assert np.median(asked(study)[-100:, 0]) > 360
    assert "kept failing" in study.verdict.warnings[0]


@pytest.mark.parametrize("most", [0, 2])
def test_a_few_feasible_points_in_a_vast_box(most):
    study = cube(constraints=[{"terms": {"x0": 1, "x1": 1, "x2": 1}, "max": most}])
    finish(study, noisy(bowl(0, 1, 0, width=1)))
    assert study.stop == "tolerance_met"
    assert list(study.best.values()) == [0, min(most, 1), 0]


def test_parallel_simulators_are_spread_over_many_points():
    study = warm(cube(), BOWL, 40)
    trials = study.ask(30) + study.ask(30)
    assert len({trial.point for trial in trials}) >= 45


def test_a_long_study_plans_on_few_points_and_forgets_no_result(monkeypatch):
    monkeypatch.setattr(constants, "MODELLED_ROWS", 150)
    monkeypatch.setattr(constants, "FITTED_ROWS", 100)
    study, far = cube(budget=1000), {"x0": 990, "x1": 5, "x2": 20}
    study.warm_start(far, BOWL(far) + 5 + np.tile([-0.01, 0.01], 50))
    in_rounds(warm(study, BOWL, 1000), noisy(BOWL), 1)
    assert len(study.planning_seconds) < 30
    assert BOWL(study.best) < 0.1

    points = [far, *map(study.planner.codec.decode, study.planner.data.points[1:9].tolist())]
    errors = study.predict(points).mean - [BOWL(point) for point in points]
    assert errors[0] > 4
    assert np.abs(errors[1:]).max() < 0.5
