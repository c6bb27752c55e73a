"""The method `kn`, beside the procedure as Kim and Nelson (2001) state it."""

import numpy as np
import pytest

from benchmarks.local_study import LocalStudy
from simtell_app.numerics.selection.kim_nelson import h_squared
from simtell_app.schemas.errors import Invalid, TooLittleData
from simtell_app.strategies.dataset import Batch
from tests.strategies.scenarios import noise, normal, recorded, study_of

SHARED = {"common_random_numbers": True}
MEANS = [1.0, 0.6, 0.0, 0.5, 3.0, 0.8]


def as_published(outputs, tolerance, *, paired):
    """The winner and each scenario's replications, one replication at a time after a first stage of 10."""
    k, first = len(outputs), outputs[:, :10]
    h2 = 2 * 9 * 0.5 * ((2 * 0.05 / (k - 1)) ** (-2 / 9) - 1)

    def is_beaten(i, rival, r):
        s2 = np.var(first[i] - first[rival], ddof=1) if paired else first[[i, rival]].var(1, ddof=1).sum()
        allowance = max(0, tolerance / (2 * r) * (h2 * s2 / tolerance**2 - r))
        return outputs[i, :r].mean() > outputs[rival, :r].mean() + allowance

    alive, used, r = list(range(k)), [0] * k, 9
    while len(alive) > 1:
        r += 1
        for i in alive:
            used[i] = r
        alive = [i for i in alive if not any(is_beaten(i, rival, r) for rival in alive)]
    return alive[0], used


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_it_runs_and_picks_what_the_published_procedure_does(paired, seed):
    rng = np.random.default_rng(seed)
    outputs = np.array(MEANS)[:, None] + 0.5 * rng.standard_normal((6, 200)) + 0.5 * rng.standard_normal(200)
    used = [0] * 6

    def simulate(point, trial, rng):
        used[point["x"]] += 1
        return [outputs[point["x"], used[point["x"]] - 1]]

    study = study_of(6, goal={"common_random_numbers": paired}, replications=1).run(simulate)
    assert (study.best["x"], used) == as_published(outputs, 0.5, paired=paired)
    assert study.stop == "tolerance_met"
    assert study.verdict.assurance.probability == 0.95


def test_the_constant_for_two_scenarios():
    # With n₀ = 3 the exponent is -1, so h² = 2 (1 / 0.1 - 1).
    assert h_squared(2, 3, 0.95) == pytest.approx(18)


def test_shared_seeds_recur_across_scenarios_only_and_save_replications():
    simulate, log = recorded(normal(MEANS, shared=0.95))
    shared = study_of(6, goal=SHARED | {"tolerance": 0.1}, max_replications=50).run(simulate, in_flight=3)
    seeds = [[seed for at, trial, _ in log if at == x for seed in trial.seeds] for x in range(6)]
    longest = max(seeds, key=len)
    assert len(set(longest)) == len(longest)
    assert all(own == longest[: len(own)] for own in seeds)
    fresh = study_of(6, goal={"tolerance": 0.1}, max_replications=50).run(normal(MEANS))
    assert shared.best == fresh.best == {"x": 2}
    assert shared.replications_used < fresh.replications_used / 3
    assert not shared.verdict.warnings


@pytest.mark.parametrize("goal", [{}, SHARED])
def test_a_cold_planner_and_late_results_give_the_same_answer(goal):
    warm = study_of(6, goal=goal).run(normal(MEANS), in_flight=4)
    cold = study_of(6, goal=goal).run(normal(MEANS), in_flight=4, until=LocalStudy.restart)
    assert (warm.asked, warm.verdict) == (cold.asked, cold.verdict)
    backwards, rng = study_of(6, goal=goal), np.random.default_rng(0)
    while trials := backwards.ask(16):
        for trial in reversed(trials):
            backwards.tell(trial, normal(MEANS)({"x": int(trial.point[0])}, trial, rng))
            assert not backwards.assess().warnings
    assert (backwards.stop, backwards.best) == ("tolerance_met", {"x": 2})


def test_maximising_with_a_baseline_outside_the_space():
    def simulate(point, trial, rng):
        return {"gain": 2.0 * point["x"] + noise(point["x"], trial, rng), "cost": [point["x"]] * 10}

    goal = {"kind": "maximize", "output": "gain"}
    study = study_of(4, goal=goal, outputs=["gain", "cost"], baseline={"x": -2}).run(simulate)
    found = study.findings()
    assert study.asked[0].point == (-2,)
    assert found.best.point == {"x": 3}
    assert found.comparison.mean == pytest.approx(10, abs=4 * found.comparison.std_error)
    assert found.comparison.outputs["cost"].model_dump() == {"mean": 5, "std_error": 0}
    assert study.predict([{"x": 3}]).mean == pytest.approx(found.best.mean)


def test_a_spent_budget_promises_nothing_and_more_budget_goes_on():
    study = study_of(6, goal={"tolerance": 0.1}, budget=75).run(normal(MEANS))
    assert (study.stop, study.replications_used) == ("budget_spent", 75)
    assert study.verdict.assurance.probability is None
    assert "nothing is promised" in study.verdict.warnings[0]
    study.restart(budget=None)
    assert (study.run(normal(MEANS)).stop, study.best) == ("tolerance_met", {"x": 2})


def test_a_scenario_that_fails_is_left_out():
    study = study_of(6).run(lambda p, t, rng: None if p["x"] == 2 else normal([2, 2, 0, 0, 2, 2])(p, t, rng))
    assert (study.stop, study.best) == ("tolerance_met", {"x": 3})
    assert study_of(3).run(lambda *_: None).best is None


@pytest.mark.parametrize(("fields", "replications"), [({}, 30), ({"deterministic": True}, 3)])
def test_identical_scenarios_with_no_noise_stop_at_once(fields, replications):
    study = study_of(3, **fields).run(lambda _, trial, rng: [1.0] * trial.replications)
    assert (study.stop, study.replications_used) == ("tolerance_met", replications)


def test_a_warm_start_counts_but_not_on_other_seeds():
    for goal, asked in (({}, 0), (SHARED, 2)):
        study = study_of(2, goal=goal)
        for x in range(2):
            study.warm_start({"x": x}, 9.0 * x + np.linspace(0, 1, 12))
        assert len(study.run(normal([0, 9])).asked) == asked
        assert [warning[:23] for warning in study.verdict.warnings] == ["24 replications are not"][:asked]


def test_a_huge_warm_start_is_not_read_one_replication_at_a_time():
    study = study_of(2, goal={"tolerance": 1e-6}, replications=1)
    for x in range(2):
        study.planner.add(Batch((x,), 10**9, 0.0, 1e9, 1e9))
    assert study.ask()
    assert len(study.queued) < 2000


def test_it_predicts_only_where_it_has_run():
    with pytest.raises(TooLittleData, match="only the averages"):
        study_of(2).predict([{"x": 0}])


@pytest.mark.parametrize(
    ("count", "fields", "pointer", "message"),
    [
        (1001, {}, "/parameters", "up to 1,000, and the ranges hold 1,001"),
        (2000, {"constraints": [{"expression": "x * x > 100"}]}, "/parameters", "there are 1,989"),
        (5, {"constraints": [{"expression": "x * x == 2"}]}, "/constraints", "No feasible point"),
        (5, {"budget": 49}, "/budget", "it needs 50"),
        (5, {"budget": 99, "goal": {"tolerance": None}}, "/goal/tolerance", "needs a tolerance"),
        (5, {"goal": {"initial_points": 3}}, "/goal/initial_points", "every point"),
        (
            5,
            {"outputs": ["y"], "goal": {"subject_to": [{"output": "y", "max": 1, "tolerance": 1}]}},
            "/goal/subject_to",
            "no limits",
        ),
    ],
)
def test_refusals(count, fields, pointer, message):
    with pytest.raises(Invalid, match=message) as refusal:
        study_of(count, **fields)
    assert refusal.value.pointer == pointer
