import threading
import time
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

import simtell
from benchmarks.stack import wait_until
from tests.client import bowl


@pytest.fixture
def study(client):
    return client.create_study(**bowl.definition())


def test_one_job_runs_in_the_calling_thread_to_an_up_to_date_answer(study):
    threads, seen = set(), []

    def simulate(trial):
        threads.add(threading.current_thread())
        return np.array(bowl.simulate(trial))

    state = study.optimize(simulate, on_progress=seen.append)
    assert (state.status, state.up_to_date, state.best.point) == ("finished", True, {"x": 7})
    assert threads == {threading.current_thread()}
    assert (seen[0].replications_used, seen[-1]) == (0, state)
    assert study.predict([{"x": 7}])[0].mean == pytest.approx(0, abs=0.5)
    assert study.progress()[-1].replications_used == state.replications_used
    assert study.optimize(pytest.fail).best == state.best


def test_jobs_run_side_by_side_and_no_more_of_them(study):
    together, seats = threading.Barrier(3), threading.Semaphore(3)
    has_met = threading.Event()

    def simulate(trial):
        assert seats.acquire(blocking=False)
        if not has_met.is_set():
            together.wait(60)
            has_met.set()
        seats.release()
        return bowl.simulate(trial)

    counts = study.optimize(simulate, jobs=3).trial_counts
    assert has_met.is_set() and (counts.failed, counts.running) == (0, 0)


def test_a_process_that_dies_fails_only_its_own_trial(study, tmp_path):
    state = study.optimize(partial(bowl.crash_once, tmp_path / "crashed"), jobs=2, processes=True)
    assert state.status == "finished"
    assert [trial.error for trial in study.trials("failed")] == [
        "The simulator's process died, with exit code 9."
    ]


def test_processes_need_a_simulator_that_can_be_imported(study):
    with pytest.raises(simtell.SimtellError, match="top level"):
        study.optimize(lambda trial: 1, processes=True)
    assert not study.trials("running")


def test_a_traceback_names_the_line_and_draws_no_carets(study):
    def simulate(trial):
        return [1 + trial.point["missing"]]

    study.update(budget=4)
    with suppress(simtell.StudyFailed):
        study.optimize(simulate)
    assert study.trials("failed")[0].error.endswith('return [1 + trial.point["missing"]]')


def test_whatever_a_simulator_gets_wrong_is_a_failed_trial(client, caplog):
    study = client.create_study(**bowl.definition(budget=120))
    faults = {
        "ZeroDivisionError: division by zero": lambda: 1 / 0,
        "nan as an output": lambda: np.array([1, np.nan]),
        "returned None": lambda: None,
        "no outputs": list,
        "[1.0] as an output": lambda: np.ones((2, 1)),
        "'3' as an output": lambda: "3",
        "cannot be sent": object,
        "/outputs/0": lambda: [1e200],
        "/cost": lambda: {"cost": 1},
    }
    waiting = list(faults.values())
    state = study.optimize(lambda trial: waiting.pop(0)() if waiting else bowl.simulate(trial))
    errors = "\n".join(trial.error for trial in study.trials("failed"))
    assert (state.status, state.trial_counts.failed) == ("finished", len(faults))
    assert [message for message in faults if message not in errors or message not in caplog.text] == []


@pytest.mark.parametrize(
    ("returned", "count"),
    [
        (lambda: np.float32(2), 1),
        (lambda: np.array(2.0), 1),
        (lambda: (np.longdouble(2) for _ in range(4)), 4),
        (lambda: np.array([True, False, True, True]), 4),
        (lambda: {"n": np.int64(4), "mean": np.float64(2), "variance": 1}, 4),
    ],
)
def test_outputs_come_in_many_forms(client, caplog, returned, count):
    study = client.create_study(**bowl.definition(budget=4))
    assert study.optimize(lambda trial: returned()).replications_used == count
    assert ("one output per replication" in caplog.text) == (count < 4)


def test_a_failed_study_raises_and_can_be_resumed(client, caplog):
    study = client.create_study(**bowl.definition(budget=1000))

    def unlicensed(trial):
        raise simtell.TrialFailed("no licence")

    with pytest.raises(simtell.StudyFailed, match="no licence") as caught:
        study.optimize(unlicensed)
    assert caught.value.state.status == "failed"
    assert caplog.text.count("no licence") == 1
    study.update(budget=caught.value.state.budget_used + 20)
    study.resume()
    assert study.optimize(bowl.simulate).replications_used == 20


def test_heartbeats_keep_a_slow_trial(client):
    study = client.create_study(**bowl.definition(budget=4, lease_seconds=0.6))

    def slow(trial):
        wait_until(
            lambda: (study.trials()[0].expires_at - trial.expires_at).total_seconds() > 0.6, seconds=60
        )
        return bowl.simulate(trial)

    assert study.optimize(slow).trial_counts.done == 1


def test_a_pause_is_explained_and_waited_out(study, caplog):
    def resume_once_explained():
        wait_until(lambda: "paused" in caplog.text)
        study.resume()

    study.pause()
    threading.Thread(target=resume_once_explained, daemon=True).start()
    assert study.optimize(bowl.simulate).status == "finished"


def test_a_metamodel_without_a_budget_returns(client, caplog):
    study = client.create_study(parameters=bowl.PARAMETERS, goal={"kind": "metamodel"})
    assert study.optimize(pytest.fail).status == "running"
    assert "budget" in caplog.text


@pytest.mark.parametrize("moment", ["ask", "simulate", "tell"])
def test_ctrl_c_loses_no_result_and_holds_no_trial(study, monkeypatch, moment):
    """The lease is 600 s, so the second loop would outlast the test if a trial were still held."""
    finished, ask = [], study.ask

    def interrupt_at(step):
        if step == moment and len(finished) == 3:
            raise KeyboardInterrupt

    def simulate(trial):
        interrupt_at("simulate")
        finished.append(trial.id)
        return bowl.simulate(trial)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        tell = study.tell
        patch.setattr(study, "ask", lambda *args, **options: (ask(*args, **options), interrupt_at("ask"))[0])
        patch.setattr(study, "tell", lambda results: interrupt_at("tell") or tell(results))
        study.optimize(simulate)
    assert {trial.id for trial in study.trials("done")} == set(finished)
    assert study.optimize(bowl.simulate).status == "finished"


def test_a_thread_that_finishes_after_the_interruption_still_tells(study):
    started, may_finish = threading.Event(), threading.Event()

    def simulate(trial):
        started.set()
        may_finish.wait(60)
        return bowl.simulate(trial)

    def interrupt(state):
        if started.is_set():
            raise KeyboardInterrupt

    study.update(budget=4)
    with pytest.raises(KeyboardInterrupt):
        study.optimize(simulate, jobs=2, on_progress=interrupt)
    assert study.trials()[0].expires_at.timestamp() <= time.time() + 1
    may_finish.set()
    wait_until(lambda: study.trials("done"))
