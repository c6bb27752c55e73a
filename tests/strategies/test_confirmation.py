"""`goal.confirm`, and the comparison with a baseline by plain averages."""

from itertools import count

import numpy as np
import pytest
from scipy.stats import sem

from benchmarks.local_study import LocalStudy
from simtell_app.schemas.errors import Invalid
from simtell_app.strategies.averages import checked
from simtell_app.strategies.base import Estimate
from simtell_app.strategies.seeds import confirms
from tests.strategies.scenarios import normal, recorded, study_of

MEANS = [(x - 5) ** 2 / 2 for x in range(12)]
TODAY = {"x": 9}


def confirming(log, x):
    """The seeds and the outputs."""
    runs = [(trial, outputs) for at, trial, outputs in log if at == x and confirms(trial.stream)]
    runs = [(trial.seeds, outputs) for trial, outputs in runs if outputs is not None]
    return [seed for seeds, _ in runs for seed in seeds], np.concatenate([outputs for _, outputs in runs])


@pytest.mark.parametrize(("method", "sign"), [("auto", -1), ("gmia", 1), ("kn", 1), ("kn", -1)])
def test_it_is_the_plain_average_of_fresh_paired_runs_after_an_unchanged_search(method, sign):
    goal = {"method": method, "kind": "minimize" if sign > 0 else "maximize"}
    simulate, log = recorded(normal(sign * np.array(MEANS), shared=0.8))
    plain = study_of(12, goal=goal, baseline=TODAY).run(simulate)
    log.clear()
    study = study_of(12, goal=goal | {"confirm": 25}, baseline=TODAY).run(simulate)
    assert study.asked[: len(plain.asked)] == plain.asked
    assert (study.stop, study.verdict.best) == ("tolerance_met", plain.verdict.best)
    assert study.replications_used == plain.replications_used + 50

    (seeds, best), (baseline_seeds, today) = confirming(log, study.best["x"]), confirming(log, 9)
    assert seeds == baseline_seeds
    assert len(set(seeds)) == 25
    found = study.findings().confirmation
    assert (found.replications, found.mean, found.std_error) == pytest.approx((25, best.mean(), sem(best)))
    difference = found.difference.mean, found.difference.std_error
    assert difference == pytest.approx(((best - today).mean(), sem(best - today)))
    study.restart()
    study.assess()
    assert study.findings().confirmation == found


@pytest.mark.parametrize("method", ["gmia", "mr-gmia"])
def test_a_published_method_runs_the_baseline_first_and_compares_plain_averages(method):
    simulate, log = recorded(normal(MEANS))
    study = study_of(12, goal={"method": method}, baseline=TODAY, replications=4, budget=100).run(simulate)
    assert [x for x, _, _ in log[:3]] == [9, 9, 9]
    best, today = (
        np.concatenate([outputs for at, _, outputs in log if at == x]) for x in (study.best["x"], 9)
    )
    found = study.findings().comparison
    assert (found.mean, found.std_error) == pytest.approx(
        (best.mean() - today.mean(), np.hypot(sem(best), sem(today)))
    )


def test_its_seeds_are_not_those_of_the_search():
    simulate, log = recorded(normal(MEANS))
    study_of(12, goal={"confirm": 500, "common_random_numbers": True}).run(simulate)
    searched = {seed for _, trial, _ in log if not confirms(trial.stream) for seed in trial.seeds}
    assert searched.isdisjoint(confirming(log, 5)[0])


@pytest.mark.parametrize("method", ["auto", "gmia", "kn"])
@pytest.mark.parametrize("in_flight", [1, 5])
def test_the_budget_keeps_room_whether_the_planner_is_warm_or_cold(method, in_flight):
    def run(until):
        goal = {"method": method, "tolerance": 1e-3, "confirm": 23}
        study = study_of(12, goal=goal, baseline=TODAY, budget=201)
        return study.run(normal([x / 100 for x in range(12)]), in_flight=in_flight, until=until)

    warm, cold = run(None), run(LocalStudy.restart)
    assert warm.asked == cold.asked
    assert warm.stop == "budget_spent"
    assert warm.replications_used == (178 if warm.best == TODAY else 201)
    assert warm.findings().confirmation == cold.findings().confirmation
    assert warm.findings().confirmation.replications == 23


def test_a_search_that_goes_on_confirms_its_new_answer_and_not_the_baseline_again():
    study = study_of(3, goal={"confirm": 20}, baseline={"x": 0}).run(normal([9, 0, 5]))
    before, goal = len(study.asked), study.definition.goal.model_dump()
    study.restart(parameters=[{"name": "x", "type": "int", "low": 0, "high": 3}], goal=goal)
    study.run(normal([9, 0, 5, -9]))
    assert [trial.point for trial in study.asked[before:] if confirms(trial.stream)] == [(3,), (3,)]
    assert study.findings().confirmation.difference.mean == pytest.approx(-18, abs=1.5)


def test_a_baseline_that_is_the_best_is_run_once_and_gains_nothing():
    study = study_of(2, goal={"confirm": 20}, baseline={"x": 0}).run(normal([0, 9]))
    found = study.findings()
    assert study.replications_used == 40
    assert (found.confirmation.difference.mean, found.comparison.mean, found.comparison.std_error) == (
        0,
        0,
        0,
    )


def test_failed_trials_are_repeated_and_do_not_add_up_against_the_best_point():
    calls = count()

    def simulate(point, trial, rng):
        return None if confirms(trial.stream) and next(calls) % 2 else normal([0, 9])(point, trial, rng)

    found = study_of(2, goal={"confirm": 100}).run(simulate).findings()
    assert (found.best.point, found.confirmation.replications, found.warnings) == ({"x": 0}, 100, [])
    short = study_of(2, goal={"confirm": 100}, budget=120).run(simulate).findings()
    assert short.confirmation.replications == 50
    assert "has 50 of its 100 replications at the best point" in short.warnings[0]


def test_an_output_that_the_goal_does_not_use_is_confirmed_and_compared_on_shared_seeds():
    def simulate(point, trial, rng):
        cost = normal([0, 9])(point, trial, rng)
        return {"cost": cost, "wait": 100 * normal([0.05, 0.02], shared=1)(point, trial, rng)}

    goal = {"output": "cost", "confirm": 12, "common_random_numbers": True}
    found = study_of(2, goal=goal, outputs=["wait", "cost"], baseline={"x": 1}).run(simulate).findings()
    assert found.confirmation.outputs["cost"].mean == found.confirmation.mean
    assert found.confirmation.outputs["wait"].std_error > 10
    wait = found.comparison.outputs["wait"]
    assert (wait.mean, wait.std_error) == pytest.approx((3, 0), abs=1e-9)


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [({"budget": 40, "baseline": {"x": 0}}, "/budget"), ({"deterministic": True}, "/goal/confirm")],
)
def test_refusals(fields, pointer):
    with pytest.raises(Invalid) as refusal:
        study_of(2, goal={"confirm": 20, "method": "auto"}, **fields)
    assert refusal.value.pointer == pointer


def test_a_models_gain_is_less_sure_where_the_plain_one_differs():
    plain = Estimate(-10, 1)
    assert checked(Estimate(-10, 0.1), plain) == Estimate(-10, 0.1)
    found = checked(Estimate(-5, 0.1), plain)
    assert found.value == -5 and -10.1 < found.value - 1.96 * found.std < -10
    assert checked(None, plain) == checked(plain, None) == plain
