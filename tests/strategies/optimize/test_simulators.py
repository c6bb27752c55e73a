"""Simulators that run side by side, straggle or fail."""

from collections import Counter

import numpy as np

from simtell_app.strategies.dataset import ATTEMPTS_PER_POINT
from tests.strategies.optimize.surfaces import asked, bowl, finish, noisy, study_of


def test_pending_trials_get_different_points():
    study = study_of(50, 50, tolerance=0.0001).run(
        noisy(bowl(30, 12)), until=lambda study: len(study.asked) >= 40
    )
    points = np.array([study.ask()[0].point for _ in range(16)])
    assert len(np.unique(points, axis=0)) >= 12


def test_sixteen_in_flight_cost_little_more_than_one():
    simulate = noisy(bowl(60, width=40), std=1.5)
    lone, many = (finish(study_of(200), simulate, in_flight=count) for count in (1, 16))
    assert many.stop == "tolerance_met"
    assert many.charged < 2 * lone.charged


def test_stragglers_hold_nothing_up():
    study, simulate, rng = study_of(300), noisy(bowl(60, width=40)), np.random.default_rng(0)
    while study.stop is None:
        trials = study.ask()
        assert trials or study.stop
        for trial in trials if len(study.asked) % 7 else ():
            study.tell(trial, simulate({"x0": trial.point[0]}, trial, rng))
        assert len(study.asked) < 400
    assert study.stop == "tolerance_met"


def test_a_large_ask_is_filled_before_any_result():
    assert len({trial.point for trial in study_of(40, 40).ask(300)}) == 300


def failing(where, simulate):
    return lambda point, trial, rng: None if where(point) else simulate(point, trial, rng)


def test_an_optimum_that_always_fails_is_given_up_and_reported():
    study = finish(study_of(30), failing(lambda point: point["x0"] == 11, noisy(bowl(11, width=1))))
    assert study.best["x0"] in (10, 12)
    assert Counter(asked(study)[:, 0])[11] == ATTEMPTS_PER_POINT
    assert "covers neither the points that kept failing" in study.verdict.warnings[0]


def test_a_failing_region_is_outlined_and_not_tried_point_by_point():
    study = finish(study_of(60, 60), failing(lambda point: point["x0"] >= 30, noisy(bowl(45, 20))))
    assert study.stop == "tolerance_met"
    assert bowl(45, 20)(study.best) - bowl(45, 20)({"x0": 29, "x1": 20}) <= 0.3
    assert len(study.planner.data.avoided) < 100


def test_a_small_working_region_is_found():
    study = finish(study_of(400), failing(lambda point: not 300 <= point["x0"] < 330, noisy(bowl(310))))
    assert abs(study.best["x0"] - 310) <= 2
    assert len(study.planner.data.avoided) < 70


def test_a_point_that_starts_to_fail_does_not_stall_the_study():
    runs, simulate = Counter(), noisy(bowl(2, width=3), std=2.0)

    def worn_out(point):
        runs[point["x0"]] += 1
        return point["x0"] == 2 and runs[2] > 1

    study = finish(study_of(5), failing(worn_out, simulate))
    assert runs[2] == 1 + ATTEMPTS_PER_POINT
    assert study.stop == "tolerance_met"


def test_a_simulator_that_always_fails_is_soon_given_up():
    study = finish(study_of(100, 100), lambda *_: None)
    assert study.best is None
    assert len(study.asked) <= 100
