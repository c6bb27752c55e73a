"""`minimize` and its siblings, with the service in this process unless a test says otherwise."""

import copy
import dataclasses
import gc
import os
import pickle
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import namedtuple

import numpy as np
import pandas as pd
import psutil
import pytest

import simtell
from benchmarks.stack import clean_environment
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


def test_one_call_answers_in_words_and_leaves_nothing_behind(scratch, tmp_path, capsys):
    before = set(threading.enumerate()), psutil.Process().children()
    result = simtell.minimize(simulate := Recorded(bowl), X, tolerance=0.5, seed=1)
    assert (result.best.point, result.stop_reason) == ({"x": 7}, "tolerance_met")
    assert result.replications_used == len(simulate.calls) == len(set(simulate.calls))
    assert len({seed for _, seed in simulate.calls}) < len(simulate.calls)
    assert repr(result) == str(result) and "x = 7" in str(result) and len(str(result)) < 500
    printed = capsys.readouterr()
    assert not printed.out and "replication" in printed.err

    assert result.predict([{"x": np.int8(9)}])[0].mean == pytest.approx(4, abs=1)
    result.report(tmp_path / "answer.html")
    assert (
        "x = 7" in (tmp_path / "answer.html").read_text(encoding="utf-8") and "<img" in result._repr_html_()
    )
    assert (set(threading.enumerate()), psutil.Process().children()) == before
    assert not list(scratch.iterdir()) and not (tmp_path / "named.db").exists()

    assert copy.deepcopy(result).study.id == result.id
    unpickled = pickle.loads(pickle.dumps(result))
    assert unpickled.best == result.best
    with pytest.raises(simtell.SimtellError, match="unpickled"):
        unpickled.predict([{"x": 1}])


def test_the_first_result_names_the_outputs_and_a_limit_holds():
    def simulate(point, seed):
        return {**shop(point, seed), "x": point["x"], "log": object(), "idle": np.float16(2), "gap": np.nan}

    limit = {"output": "wait", "max": 4.5, "tolerance": 0.2}
    result = simtell.minimize(
        simulate, X, output="cost", tolerance=3, subject_to=[limit], baseline={"x": 10}, confirm=10, **QUIET
    )
    assert [output["name"] for output in result.outputs] == ["cost", "wait", "idle", "gap"]
    assert (result.best.point, result.binding, result.best.outputs["idle"].mean) == ({"x": 5}, ["wait"], 2)
    assert result.comparison.mean == pytest.approx(-50, abs=3)
    assert result.confirmation.difference.mean == pytest.approx(-50, abs=1)
    assert "wait must be at most 4.5" in str(result) and "lower than at the baseline" in str(result)


def test_a_trade_off_and_its_runs_come_as_dataframes_and_go_back_in():
    objectives = {"cost": "minimize", "wait": "minimize"}
    result = simtell.pareto(simulate := Recorded(shop), {"x": range(5)}, objectives, budget=20, **QUIET)
    front, runs = result.to_dataframe("front"), result.to_dataframe()
    assert list(front["x"]) == [0, 1, 2, 3, 4] and list(front["cost"]) == pytest.approx(
        10 * front["x"], abs=2
    )
    assert list(zip(runs["x"], runs["seed"], strict=True)) == simulate.calls
    assert runs[["cost", "wait"]].to_dict("records") == [shop({"x": x}, seed) for x, seed in simulate.calls]
    points = result.to_dataframe("points").set_index("x")
    assert points["wait"].to_dict() == pytest.approx(runs.groupby("x")["wait"].mean().to_dict())

    for earlier in (runs.set_index("x"), result):
        model = simtell.metamodel(None, {"x": range(5)}, warm_start=earlier)
        predicted = model.predict(pd.DataFrame({"x": [1, 3]})).to_dataframe()
        assert (model.replications_used, list(predicted["wait"])) == (20, pytest.approx([12, 6], abs=0.5))


def test_a_function_given_as_progress_sees_every_trial():
    seen = set()
    simtell.minimize(
        bowl, X, budget=12, replications=2, progress=lambda state: seen.add(state.replications_used)
    )
    assert seen == set(range(0, 13, 2))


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


def test_a_named_study_says_when_it_only_repeats_its_answer_and_takes_up_edits(caplog):
    def run(simulate, parameters=X, **options):
        return simtell.minimize(simulate, parameters, output="cost", name="shop", **options, **QUIET)

    earlier = pd.DataFrame({"x": [1, 2], "cost": [10, 20]})
    first = run(shop, budget=8, warm_start=earlier)
    assert "finished already" not in caplog.text
    assert run(Recorded(pytest.fail), budget=8, warm_start=earlier).best == first.best
    assert "'shop' has finished already, so the simulator was not called" in caplog.text
    wider = run(shop, {"x": range(20), "fast": [False, True]}, budget=12, fill={"fast": False})
    assert (wider.id, wider.replications_used, wider.outputs) == (first.id, 14, first.outputs)
    with pytest.raises(simtell.Conflict, match="replications cannot change"):
        run(shop, budget=12, replications=3)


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


def test_a_script_needs_no_pandas_and_keeps_its_own_settings(scratch):
    code = """if True:
        import gc, logging, sys
        sys.modules["pandas"] = None
        import simtell, structlog
        result = simtell.minimize(lambda point, seed: point["x"], {"x": (0, 1)}, budget=3)
        assert gc.isenabled() and not logging.root.handlers and not structlog.is_configured()
        assert not {"alembic", "celery", "uvicorn", "openpyxl", "matplotlib"} & set(sys.modules)
        result.to_dataframe()
    """
    environment = clean_environment(TMPDIR=str(scratch), SIMTELL_TOKEN="for another server")
    ran = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=scratch, capture_output=True, text=True
    )
    assert ran.stderr.endswith("pip install pandas\n") and not ran.stdout and not list(scratch.iterdir())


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
