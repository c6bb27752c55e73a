"""`minimize` and its siblings, with the service in this process unless a test says otherwise."""

import dataclasses
import gc
import os
import random
import tempfile
import threading
import time
from collections import namedtuple

import numpy as np
import pandas as pd
import psutil
import pytest

import simtell
from simtell._definition import define

X = {"x": range(15)}
QUIET = {"seed": 1, "progress": False}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """The temporary folder. Named studies go beside it."""
    monkeypatch.delenv("SIMTELL_URL", raising=False)
    monkeypatch.setenv("SIMTELL_DATABASE_URL", f"sqlite:///{tmp_path / 'named.db'}")
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def bowl(point, seed):
    return (point["x"] - 7) ** 2 + random.Random(f"{point} {seed}").gauss(0, 0.1)


def shop(point, seed):
    """The cheapest x with a wait of at most 4.5 is 5."""
    rng = random.Random(f"{point} {seed}")
    return {"cost": 10 * point["x"] + rng.gauss(0, 0.5), "wait": 24 / (point["x"] + 1) + rng.gauss(0, 0.05)}


class Recorded:
    def __init__(self, simulate, before=lambda calls: None):
        self.calls, self._simulate, self._before = [], simulate, before

    def __call__(self, point, seed):
        self._before(len(self.calls))
        self.calls.append((point["x"], seed))
        return self._simulate(point, seed)


def test_ctrl_c_keeps_even_the_finished_part_of_a_batch_and_the_study_goes_on():
    def interrupt_once(calls):
        if calls == 10 and not interrupted:
            interrupted.append(True)
            raise KeyboardInterrupt

    interrupted, simulate = [], Recorded(bowl, interrupt_once)
    result = simtell.minimize(simulate, X, budget=20, replications=4, **QUIET)
    assert (result.interrupted, result.replications_used, result.trial_counts.running) == (True, 10, 0)
    assert "interrupted" in str(result)
    more = result.resume(budget=40, parameters={"x": range(20)})
    assert (more.interrupted, more.stop_reason, more.parameters[0]["high"]) == (False, "budget_spent", 19)
    assert more.replications_used == len(simulate.calls) == len(set(simulate.calls)) > 30


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_simulator_that_has_never_worked_raises_and_costs_a_named_study_nothing(caplog, jobs):
    def show_the_traceback_before_the_next_call(calls):
        assert calls < jobs + 1 or 'point["y"]' in caplog.text

    simulate = Recorded(lambda point, seed: point["y"], show_the_traceback_before_the_next_call)
    with pytest.raises(KeyError, match="y"):
        simtell.minimize(simulate, X, budget=12, name="slip", jobs=jobs, **QUIET)
    assert len(simulate.calls) <= 2 + jobs
    mended = simtell.minimize(bowl, X, budget=12, name="slip", **QUIET)
    assert (mended.replications_used, mended.trial_counts.failed) == (12, 0)


def test_an_exception_at_some_points_only_fails_their_trials():
    simulate = Recorded(lambda point, seed: bowl(point, seed) / (len(simulate.calls) not in (1, 5)))
    result = simtell.minimize(simulate, X, budget=12, **QUIET)
    assert (result.stop_reason, result.trial_counts.failed) == ("budget_spent", 2)


@pytest.mark.parametrize(
    ("returned", "options", "message"),
    [
        (None, {}, "returned None"),
        ((6000, 12.5, 0.08), {}, "name the outputs"),
        ({"cost": 1, "wait": 2}, {}, "Name the objective"),
        ({"Cost": 1}, {"output": "cost"}, "no 'cost', only: Cost"),
        ({"cost": "high"}, {"output": "cost"}, "'high' for 'cost'"),
    ],
)
def test_what_cannot_be_an_output_is_explained(returned, options, message):
    with pytest.raises(simtell.SimtellError, match=message):
        simtell.minimize(lambda point, seed: returned, X, budget=9, **options, **QUIET)


@dataclasses.dataclass
class Day:
    cost: float
    wait: float


@pytest.mark.parametrize(
    "returned",
    [
        {"cost": np.longdouble(3), "wait": np.bool_(True)},
        {"cost": np.array(3, np.uint8), "wait": np.float16(1), "other": 5},
        Day(np.float32(3), 1),
        namedtuple("Day", "wait cost")(1, 3),
        pd.Series({"wait": 1, "cost": 3}),
        np.array([3, 1], np.int16),
    ],
)
def test_named_outputs_come_in_many_forms(returned):
    result = simtell.maximize(
        lambda point: returned, X, outputs=["cost", "wait"], output="cost", budget=1, **QUIET
    )
    assert result.to_dataframe().drop(columns=["x", "seed"]).to_dict("records") == [{"cost": 3, "wait": 1}]


def test_jobs_run_side_by_side_and_a_shared_generator_is_noticed(caplog):
    together = threading.Barrier(3)

    def simulate(point, seed):
        if not met:
            together.wait(60)
            met.append(True)
        np.random.seed(seed)
        return np.random.normal()

    met = []
    assert simtell.minimize(simulate, X, budget=9, jobs=3, **QUIET).replications_used == 9
    assert "global random generator" in caplog.text


def test_processes_can_run_a_function_that_cannot_be_imported():
    result = simtell.minimize(lambda point, seed: os.getpid(), X, budget=4, processes=True, **QUIET)
    [pid] = set(result.to_dataframe()["output"])
    assert pid != os.getpid() and not psutil.pid_exists(int(pid))


def test_a_plan_may_outlast_its_lease(monkeypatch):
    from simtell_app.service import leases, liveness, planning

    def slowly(*arguments):
        if not renewed:
            deadline = time.monotonic() + 60
            while not renewed and time.monotonic() < deadline:
                time.sleep(0.01)
        advance(*arguments)

    renewed, advance, renew = [], planning.advance_study, leases.renew
    monkeypatch.setattr(liveness, "REPORT_SECONDS", 0.05)
    monkeypatch.setattr(planning, "advance_study", slowly)
    monkeypatch.setattr(leases, "renew", lambda *given: renewed.append(renew(*given)))
    assert simtell.minimize(bowl, X, budget=2, **QUIET).status == "finished" and renewed


def test_with_simtell_url_that_server_is_used_and_keeps_only_named_studies(client, monkeypatch):
    monkeypatch.setenv("SIMTELL_URL", client.url)
    monkeypatch.setenv("SIMTELL_TOKEN", "")
    results = [simtell.minimize(bowl, X, budget=4, name=name, **QUIET) for name in (None, "one-call")]
    ids = [result.id for result in results]
    assert [client.study(study_id).read().replications_used for study_id in ids] == [4, 4]
    del results
    gc.collect()
    assert {state.id for state in client.studies()} & set(ids) == {ids[1]}


@pytest.mark.parametrize(
    ("values", "parameter"),
    [
        (range(1, 41), {"type": "int", "low": 1, "high": 40, "step": 1}),
        (range(100, 0, -30), {"type": "int", "low": 10, "high": 100, "step": 30}),
        ((np.float32(0.5), 9), {"type": "float", "low": 0.5, "high": 9, "continuous": True}),
        ([True, False], {"type": "bool"}),
        ([0, 1], {"type": "categorical", "values": [0, 1]}),
        (("fifo", "lifo"), {"type": "categorical", "values": ["fifo", "lifo"]}),
        (np.array([2, 4], np.uint8), {"type": "categorical", "values": [2, 4]}),
        ({"type": "ordinal", "values": "ab"}, {"type": "ordinal", "values": "ab"}),
    ],
)
def test_the_short_forms_of_a_parameter(values, parameter):
    assert define("minimize", {"x": values}, {})["parameters"] == [{"name": "x", **parameter}]


@pytest.mark.parametrize(
    ("kind", "options", "adapts", "shares"),
    [
        ("minimize", {}, True, True),
        ("minimize", {"replications": 5}, False, True),
        ("minimize", {"replications": 5, "max_replications": 9}, True, True),
        ("minimize", {"max_replications": None, "common_random_numbers": False}, False, False),
        ("minimize", {"deterministic": True}, False, False),
        ("minimize", {"method": "gmia"}, False, False),
        ("metamodel", {}, False, False),
    ],
)
def test_batches_adapt_and_seeds_are_shared_unless_told_not_to(kind, options, adapts, shares):
    study = define(kind, X, options)
    assert ("max_replications" in study, study["goal"].get("common_random_numbers", False)) == (
        adapts,
        shares,
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simtell.minimize(bowl, {"x": 5}, budget=9), "'x' is 5"),
        (lambda: simtell.minimize(bowl, {"x": (1, 2, 3)}, budget=9), "tuple of 3"),
        (lambda: simtell.minimize(bowl, {"x": range(5, 1)}, budget=9), "empty"),
        (lambda: simtell.minimize(lambda: 1, X, budget=9), r"\(point, seed\)"),
        (lambda: simtell.minimize(bowl, X), "a tolerance or a budget"),
        (lambda: simtell.minimize(bowl, X, budgte=9), "budgte"),
        (lambda: simtell.minimize(shop, X, budget=9, subject_to={"output": "wait", "max": 1}), "objective"),
        (lambda: simtell.pareto(shop, X, {"cost": "minimize"}, tolerance=1), "dict"),
        (lambda: simtell.metamodel(bowl, X), "budget"),
    ],
)
def test_a_wrong_call_says_what_to_give(call, message):
    with pytest.raises((TypeError, ValueError, simtell.Invalid), match=message):
        call()
