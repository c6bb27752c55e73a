"""The answer, the assurance and the audit."""

import numpy as np
import pytest

from benchmarks.local_study import LocalStudy
from simtell_app.problems.inventory import INVENTORY
from tests.strategies.optimize.surfaces import asked, bowl, finish, noisy, study_of


def test_inventory_stops_within_its_tolerance_and_is_never_assured_before():
    study, readings = LocalStudy(INVENTORY.study), []

    def simulate(point, trial, rng):
        if study.verdict.assurance:
            readings.append(study.verdict.assurance.probability)
        return INVENTORY.simulate(point, trial.replications, rng)

    finish(study, simulate)
    assert study.stop == "tolerance_met"
    assert INVENTORY.truth(study.best) - INVENTORY.optimum < 1
    assert study.replications_used < 5000
    assert (study.verdict.assurance.scope, study.verdict.warnings) == ("all", [])
    assert study.verdict.assurance.probability >= 0.95
    assert study.assess().assurance.probability >= 0.95
    assert len(readings) > 100
    assert min(readings) >= 0
    assert max(readings) < 0.95
    points = [{"s": s, "gap": gap} for s in range(3, 100, 9) for gap in range(3, 100, 9)]
    predicted = study.predict(points)
    errors = (predicted.mean - [INVENTORY.truth(point) for point in points]) / predicted.std
    assert np.mean(np.abs(errors) < 2) > 0.9
    assert errors.std() > 0.3


def test_the_audit_finds_a_narrow_well_that_the_model_had_ruled_out():
    def mean(point):
        return bowl(100, width=150)(point) - 8 * np.exp(-(((point["x0"] - 407) / 4) ** 2))

    study, rng = study_of(500), np.random.default_rng(0)
    for x in range(0, 500, 25):
        study.warm_start({"x0": x + 19}, rng.normal(mean({"x0": x + 19}), 0.3, 10))
    study.ask()
    assert abs(study.best["x0"] - 100) < 60
    assert study.state["audit_span"]
    assert finish(study, noisy(mean, 0.3)).best == {"x0": 407}


def test_one_result_on_the_flank_of_a_well_is_followed_up():
    def mean(point):
        return bowl(230, width=120)(point) - 6 * np.exp(-(((point["x0"] - 74) / 1.7) ** 2))

    study = study_of(460, tolerance=None, budget=300)
    for x in range(0, 460, 6):
        study.warm_start({"x0": x}, mean({"x0": x}) + np.tile([-1, 1], 5))
    assert abs(study.assess().best.point[0] - 230) < 20
    assert finish(study, noisy(mean, 1)).best == {"x0": 74}


def test_close_rivals_in_a_tiny_space_are_seldom_confused():
    simulate = noisy(lambda point: -0.36 * (point["x0"] == 2), std=1.0)
    answers = [finish(study_of(4, seed=seed), simulate).best["x0"] for seed in range(20)]
    assert answers.count(2) >= 18


def test_the_model_has_the_fields_of_the_first_release():
    model = finish(study_of(41, 11, budget=200), noisy(bowl(10, 3))).verdict.model
    by_parameter = ["ranges", "main_effect_std", "relevance", "length_scale"]
    numbers = ["mean", "order", "std", "nugget_std", "logarithmic_beyond", "output_power", "working_points"]
    assert all(list(model[name]) == ["x0", "x1"] for name in by_parameter)
    assert np.isfinite([model[name] for name in numbers]).all()
    assert model["ranges"]["x0"] == pytest.approx(40 * model["length_scale"]["x0"])
    assert max(model["relevance"].values()) == 1
    assert {"constant", "linear", "main_effects", "field"} <= model["term_std"].keys()


def test_the_best_is_not_one_lucky_batch():
    study = study_of(2)
    study.warm_start({"x0": 0}, [0, 10, 10, 10])
    study.warm_start({"x0": 1}, [5, 5, 5, 5])
    study.assess()
    assert study.best == {"x0": 1}

    study, rng = study_of(41), np.random.default_rng(0)
    for x in range(41):
        study.warm_start({"x0": x}, [-1.0] if x == 36 else rng.normal(bowl(10, width=12)({"x0": x}), 2, 40))
    assert abs(study.assess().best.point[0] - 10) < 6


def test_a_spent_budget_says_what_was_established_and_a_raised_one_goes_on():
    study = finish(
        study_of(200, tolerance=0.001, goal={"initial_points": 60}, budget=900), noisy(bowl(60, width=40))
    )
    assert (study.stop, study.replications_used) == ("budget_spent", 900)
    assert study.verdict.assurance.probability < 0.95
    (warning,) = study.verdict.warnings
    assert "before the tolerance of 0.001" in warning
    assert "rules out any point better than the best by more than" in warning
    assert "audit" in warning
    study.restart(budget=100_000, goal={"kind": "minimize", "tolerance": 0.1})
    assert finish(study, noisy(bowl(60, width=40))).stop == "tolerance_met"


def test_a_budget_that_ends_in_the_audit_blames_the_checks_and_not_the_tolerance():
    study = finish(study_of(200, tolerance=0.5, budget=600), noisy(bowl(60, width=40)))
    assert study.verdict.assurance.probability < 0.95
    assert "before the checks that back a stop were done" in study.verdict.warnings[0]


def test_a_search_without_a_tolerance_reports_what_the_predictions_say():
    study = finish(study_of(40, 40, tolerance=None, budget=800), noisy(bowl(25, 11, width=15), std=2))
    predicted, best = study.predict([study.best]), study.verdict.best
    assert (best.mean, best.std_error) == pytest.approx((predicted.mean[0], predicted.std[0]), rel=1e-4)


def test_a_tighter_tolerance_or_higher_confidence_costs_more():
    simulate = noisy(bowl(9), std=2.0)
    study = finish(study_of(20, tolerance=0.6), simulate)
    for goal in ({"tolerance": 0.2}, {"tolerance": 0.2, "confidence": 0.9999}):
        used = study.replications_used
        study.restart(goal={"kind": "minimize", **goal})
        assert finish(study, simulate).replications_used > used
        assert study.verdict.assurance.probability >= goal.get("confidence", 0.95)


def test_a_budget_without_a_tolerance_is_spent_mostly_near_the_optimum():
    study = finish(study_of(60, 60, tolerance=None, budget=1005), noisy(bowl(41, 17)))
    assert (study.stop, study.replications_used) == ("budget_spent", 1005)
    assert study.verdict.assurance.probability is None
    assert bowl(41, 17)(study.best) < 0.1
    assert np.mean(np.abs(asked(study) - [41, 17]).max(axis=1) < 10) > 0.5


@pytest.mark.parametrize("levels", [(1,), (1, 1), (2,), (1, 9, 1), (2, 2, 2, 2, 2), (3, 3, 3)])
def test_tiny_spaces_and_single_levels(levels):
    mean = bowl(*(n - 1 for n in levels), width=1)
    study = finish(study_of(*levels), noisy(mean))
    assert (study.stop, mean(study.best)) == ("tolerance_met", 0)
    assert study.predict([study.best]).mean == pytest.approx(0, abs=0.5)


def test_categories_are_not_taken_as_ordered():
    offsets = {"a": 3, "b": 9, "c": 0, "d": 7, "e": 1}
    centres = {"a": 3, "b": 5, "c": 21, "d": 5, "e": 8}
    parameters = [
        {"name": "kind", "type": "categorical", "values": list(offsets)},
        {"name": "x", "type": "int", "low": 0, "high": 24},
    ]
    study = LocalStudy({"parameters": parameters, "goal": {"kind": "maximize", "tolerance": 0.3}})
    finish(
        study, noisy(lambda point: -offsets[point["kind"]] - ((point["x"] - centres[point["kind"]]) / 6) ** 2)
    )
    assert study.best["kind"] == "c"
    assert abs(study.best["x"] - 21) <= 3
    assert study.verdict.best.mean == pytest.approx(0, abs=0.4)


@pytest.mark.parametrize("bounds", [{"min": 70, "max": 70}, {"max": 3}])
def test_every_trial_is_feasible_in_a_thin_region(bounds):
    study = study_of(100, 100, constraints=[{"terms": {"x0": 1, "x1": 1}, **bounds}])
    mean, space = bowl(30, 20), study.planner.codec.space
    finish(study, noisy(mean))
    assert space.feasible(asked(study)).all()
    feasible = np.argwhere(space.mask().reshape(100, 100))
    assert mean(study.best) - min(mean(dict(enumerate(point))) for point in feasible) <= 0.3


def test_a_warm_start_replaces_the_initial_design():
    study, rng = study_of(300, tolerance=None, budget=1000), np.random.default_rng(0)
    for x in range(0, 300, 10):
        study.warm_start({"x0": x}, rng.normal(bowl(213, width=30)({"x0": x}), 0.5, 10))
    assert abs(study.assess().best.point[0] - 213) < 15
    assert np.median([abs(trial.point[0] - 213) for trial in study.ask(5)]) < 70


def test_noise_above_the_tolerance_is_measured_by_more_repeats_before_a_stop():
    def repeats(std):
        study = finish(study_of(30, max_replications=50), noisy(bowl(12, width=0.5), std))
        return study.replications_used - len(study.planner.data)

    assert repeats(0.02) < 60 <= repeats(0.9)
