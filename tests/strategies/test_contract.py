"""What the docstring of `Strategy` promises, checked for every strategy."""

import copy
import json
from collections import Counter
from dataclasses import asdict

import numpy as np
import pytest

from benchmarks.local_study import LocalStudy
from simtell_app.numerics.space.sampling import space_filling
from simtell_app.schemas.errors import TooLittleData
from simtell_app.strategies.dataset import ATTEMPTS_PER_POINT
from simtell_app.strategies.registry import build_strategy
from tests.strategies.test_design_study import finished


def integers(count, high):
    return [{"name": f"x{axis}", "type": "int", "low": 0, "high": high} for axis in range(count)]


def optimisation(parameters, **goal):
    limit = 1.4 * parameters[0]["high"]
    return {
        "parameters": parameters,
        "constraints": [{"terms": {"x0": 1, "x1": 1}, "max": limit}],
        "goal": {"kind": "minimize", "tolerance": 1e-3, **goal},
        "replications": 4,
        "budget": 122,
    }


LINE = [{"name": "x0", "type": "float", "low": 0, "high": 12}]
STUDIES = {
    "gmia": optimisation(integers(2, 12), method="gmia", initial_points=8),
    "gmia fixed": optimisation(integers(2, 12), neighbourhood="king", model={"theta": [0.1, 0.2, 0.2]}),
    "mr-gmia": optimisation(integers(2, 12), method="mr-gmia", initial_points=3, initial_regions=3),
    "auto": optimisation(integers(2, 12)),
    "auto sampled": optimisation(integers(3, 1000), initial_points=10) | {"budget": 54},
    "auto adaptive": {
        "parameters": [{**LINE[0], "continuous": True}],
        "goal": {"kind": "minimize", "tolerance": 1e-3, "common_random_numbers": True},
        "max_replications": 8,
        "budget": 36,
    },
    "metamodel": {"parameters": LINE, "goal": {"kind": "metamodel"}, "replications": 4, "budget": 122},
    "reconstruct": {"parameters": LINE, "goal": {"kind": "reconstruct"}, "budget": 60},
    "integrate": {"parameters": LINE, "goal": {"kind": "integrate"}, "budget": 60},
    "design": {
        "parameters": LINE,
        "goal": {"kind": "design", "design": "even"},
        "replications": 1,
        "budget": 20,
    },
}

pytestmark = pytest.mark.parametrize("name", STUDIES)


def start(name, **changes):
    quadrature = {"kind": "regular", "purpose": "quadrature", "high": 12, "intervals": 39}
    return LocalStudy(STUDIES[name] | changes, finished(quadrature) if name == "design" else None)


def bowl(name, scale=1.0, noise=0.5):
    high = STUDIES[name]["parameters"][0]["high"]

    def simulate(point, trial, rng):
        distance = sum((value / high - 0.3 - 0.1 * axis) ** 2 for axis, value in enumerate(point.values()))
        return scale * (20 * distance + noise * rng.standard_normal(trial.replications))

    return simulate


def probes(study):
    return space_filling(study.planner.codec.space, 5, np.random.default_rng(0))


def predictions(study):
    try:
        return study.planner.predict(study.situation(), probes(study))
    except TooLittleData:
        return None


def assert_finite(study):
    for verdict in (study.verdict, study.planner.assess(study.situation())):
        json.dumps(asdict(verdict), allow_nan=False)
    if (predicted := predictions(study)) is not None:
        assert np.isfinite(predicted.mean).all()
        assert np.isfinite(predicted.std).all()
        assert (predicted.std >= 0).all()


def assert_same(study, other):
    assert [trial.point for trial in study.asked] == [trial.point for trial in other.asked]
    assert [trial.effort for trial in study.asked] == [trial.effort for trial in other.asked]
    assert (study.stop, study.best) == (other.stop, other.best)
    np.testing.assert_allclose(predictions(study).mean, predictions(other).mean, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(predictions(study).std, predictions(other).std, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("in_flight", [1, 3])
def test_cold_lagging_and_questioned_instances_plan_as_a_warm_one(name, in_flight):
    warm = start(name).run(bowl(name), in_flight=in_flight)
    cold = start(name).run(bowl(name), in_flight=in_flight, until=LocalStudy.restart)
    assert_same(warm, cold)

    meddled = start(name)
    instances = [build_strategy(meddled.planner.strategy.setup) for _ in range(2)]
    rng = np.random.default_rng(0)

    def meddle(study):
        study.planner.strategy = instances[rng.integers(2)]
        if rng.random() < 0.25:
            study.planner.assess(study.situation())
            predictions(study)

    assert_same(warm, meddled.run(bowl(name), in_flight=in_flight, until=meddle))


def test_trials_are_feasible_and_the_budget_is_kept_until_it_is_raised(name):
    study = start(name)
    plan = study.planner.strategy.plan

    def watched_plan(situation, want):
        before = copy.deepcopy(situation.state)
        result = plan(situation, want)
        assert situation.state == before
        assert len(json.dumps(result.state, allow_nan=False)) < 20_000
        assert not (result.stop and result.trials)
        return result

    study.planner.strategy.plan = watched_plan
    study.run(bowl(name), in_flight=2)
    codec, budget = study.planner.codec, study.definition.budget
    for trial in study.asked:
        assert codec.encode({"": codec.decode(trial.point)}) == [trial.point]
        assert trial.replications >= 1
    assert study.stop in ("budget_spent", "complete")
    assert 0.9 * budget <= study.replications_used <= budget
    assert_finite(study)

    study.restart(budget=budget + 20)
    assert budget < study.run(bowl(name)).replications_used <= budget + 20


def test_a_study_with_no_data_has_a_verdict_but_no_predictions(name):
    study = start(name)
    assert study.assess().best is None
    assert predictions(study) is None


@pytest.mark.parametrize("budget", [1, 9])
def test_a_budget_smaller_than_the_initial_design_still_gives_an_answer(name, budget):
    try:
        study = start(name, budget=budget)
    except ValueError as refusal:
        assert refusal.pointer == "/budget"
        return
    study.run(bowl(name))
    assert 0 < study.replications_used <= budget
    assert (study.best is not None) == (study.definition.goal.kind == "minimize")
    assert_finite(study)


def test_a_point_that_keeps_failing_is_given_up(name):
    working, failures = bowl(name), Counter()

    def simulate(point, trial, rng):
        if hash(trial.point) % 4:
            return working(point, trial, rng)
        failures[trial.point] += 1
        return None

    # Failed trials are charged, so the budget must have room for every attempt.
    study = start(name, budget=122).run(simulate)
    assert max(failures.values()) == ATTEMPTS_PER_POINT
    assert study.stop is not None
    assert study.verdict.best is None or study.verdict.best.point not in failures
    assert_finite(study)


def test_a_simulator_that_always_fails_ends_the_study(name):
    study = start(name).run(lambda *_: None)
    assert study.stop in ("budget_spent", "complete")
    assert study.best is None
    assert_finite(study)


@pytest.mark.parametrize(("scale", "noise"), [(0.0, 0.0), (1.0, 0.0), (1e138, 0.5), (1e-170, 0.5)])
def test_constant_noiseless_huge_and_tiny_outputs_give_finite_answers(name, scale, noise):
    study = start(name).run(bowl(name, scale, noise), in_flight=4)
    assert study.stop is not None
    assert predictions(study) is not None
    assert_finite(study)
