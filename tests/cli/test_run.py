import json
import os
import signal
import sys
import uuid
from pathlib import Path

import psutil
import pytest

import simtell
from benchmarks.stack import wait_until
from tests.client import bowl

# Three runs work. Later ones hang, in a process of their own, for as long as the file `hang` is there.
HANGS = [
    "sh",
    "-c",
    "if [ -e hang ] && ! { mkdir 1 || mkdir 2 || mkdir 3; }; then touch hung-{id}; sleep 600; fi;"
    "echo {seed} >> seeds; seq {replications}",
]


def write_study(**changes):
    Path("study.json").write_text(json.dumps(bowl.definition(**changes)))


def run(cli, *arguments):
    return json.loads(cli("run", "study.json", "--json", *arguments).stdout)


@pytest.fixture
def trials(embedded):
    with simtell.Client(embedded.url, token="") as client:
        yield lambda state, status=None: client.study(state["id"]).trials(status)


def test_values_go_in_as_single_arguments_and_as_json(cli, trials):
    values = ["two words", "--help", "{x}; echo 'no'"]
    write_study(parameters=[{"name": "x", "type": "ordinal", "values": values}], budget=6, replications=2)
    code = "import json, sys; t = json.load(sys.stdin); assert sys.argv[1:] == [t['point']['x']]; print(t['seed'], 1)"
    done = trials(run(cli, "--jobs", "2", "--", sys.executable, "-S", "-c", code, "{x}"))
    assert {trial.point["x"] for trial in done} == set(values)
    assert all(trial.outputs == [trial.seed, 1] for trial in done)


def test_a_program_that_prints_one_number_is_run_once_per_replication(cli, trials):
    write_study(budget=12)
    done = trials(run(cli, "--", "echo", "{seed}"))
    assert all(trial.outputs[0] == trial.seed for trial in done)
    assert len({output for trial in done for output in trial.outputs}) == 12


def test_a_study_in_time_runs_the_program_once_for_the_whole_time(cli, trials):
    write_study(goal={"kind": "metamodel", "effort": "time"}, budget=100.5)
    state = run(cli, "--", "echo", "{time}")
    assert all(trial.outputs == [trial.time] for trial in trials(state))
    exported = json.loads(cli("export", "study.json", "--json").stdout)
    assert sum(point["effort"] for point in exported["points"]) == pytest.approx(state["budget_used"])


def test_crashes_and_time_outs_are_failed_trials(cli, trials, survivors):
    write_study(budget=24)
    script = (
        "mkdir 1 2>&- && { echo 5; printf 'out of \\033[31mmemory' >&2; exit 3; };"
        "mkdir 2 2>&- && kill -KILL $$;"
        "mkdir 3 2>&- && { (sleep 600 &); sleep 600; };"
        "seq {replications}"
    )
    result = cli("run", "study.json", "--json", "--timeout", "2", "--", "sh", "-c", script)
    crash, killed, late = (trial.error for trial in trials(json.loads(result.stdout), "failed"))
    assert "code 3. out of" in crash and "signal 9" in killed and "timed out after 2 s" in late
    assert "memory" in result.stderr and "\033" not in result.stderr
    wait_until(lambda: not survivors(), seconds=20)


def test_a_failed_study_ends_in_an_error_and_is_tried_again_once_mended(cli):
    write_study(budget=1000, goal={"kind": "minimize", "tolerance": 100})
    assert "code 1" in cli("run", "study.json", "--", "false", code=1).stderr.splitlines()[-1]
    assert run(cli, "--", "seq", "{replications}")["status"] == "finished"


def test_runs_in_which_nothing_worked_leave_the_whole_budget_to_the_mended_program(cli):
    write_study(budget=12)
    for _ in range(2):
        cli("run", "study.json", "--", "false", code=1)
    state = run(cli, "--", "seq", "{replications}")
    assert (state["replications_used"], state["budget"]) == (12, 36)


@pytest.mark.parametrize(
    ("command", "notice"),
    [
        (["echo", "{seed}", "0.95"], "printed 2 numbers"),
        (["sh", "-c", "echo 2026; seq {replications}"], "printed 5 numbers"),
        (["echo", "{x}.5"], "pass it {seed}"),
        (["echo", "{x}"], None),
        (["echo", "{seed}"], None),
        (["seq", "{replications}"], None),
    ],
)
def test_outputs_that_may_not_be_replications_are_remarked_on_once(cli, command, notice):
    write_study(budget=12)
    lines = cli("run", "study.json", "--", *command).stderr.splitlines()
    notices = [line for line in lines if line.startswith("The program")]
    assert [notice in line for line in notices] == ([True] if notice else [])


def test_a_study_file_that_cannot_be_taken_as_it_is_says_why(cli):
    Path("study.json").write_text('{"budget": 10, "budget": 20}')
    assert "'budget' more than once" in cli("run", "study.json", "--", "true", code=1).stderr
    Path("study.json").rename("study.txt")
    assert "./study.txt" in cli("run", "study.txt", "--", "true", code=1).stderr


def test_an_edited_budget_goes_on_with_the_same_study_and_other_edits_do_not(cli, folder):
    command = ("--", "seq", "{replications}")
    write_study(budget=8)
    first = run(cli, *command)
    assert "finished already" in cli("run", first["name"], *command).stderr
    write_study(budget=16)
    second = run(cli, *command)
    assert (second["id"], second["replications_used"]) == (first["id"], 16)
    write_study(budget=8)
    assert "keeps the budget that it was last given" in cli("run", "study.json", *command).stderr
    write_study(budget=8, replications=2)
    assert f"--name {first['name']}" in cli("run", "study.json", *command).stderr
    assert "/replications" in cli("run", "study.json", "--name", first["name"], *command, code=1).stderr


def test_a_named_file_carries_on_after_an_edit_to_its_space_and_outputs(cli):
    command, name = ("--", "echo", "cost={x}", "wait={seed}"), uuid.uuid4().hex
    write_study(name=name, outputs=["cost"], budget=8)
    first = run(cli, *command)
    wider = [{**bowl.PARAMETERS[0], "high": 30}, {"name": "fast", "type": "bool"}]
    goal = {"kind": "maximize", "output": "cost"}
    write_study(name=name, outputs=["cost", "wait"], budget=16, parameters=wider, goal=goal)
    assert "--fill NAME=VALUE" in cli("run", "study.json", *command, code=1).stderr
    second = run(cli, "--fill", "fast=false", *command)
    assert (second["id"], second["replications_used"], second["goal"]["kind"]) == (
        first["id"],
        16,
        "maximize",
    )
    results = json.loads(cli("results", name, "--json").stdout)
    assert [list(result["named_outputs"]) for result in results] == 2 * [["cost"]] + 2 * [["cost", "wait"]]
    assert not results[0]["point"]["fast"]
    assert "finished already" in cli("run", "study.json", *command).stderr


@pytest.mark.parametrize(
    ("arguments", "runs"),
    [
        (["--", "sh", "-c", "echo >> runs; echo cost: {seed}"], 20),
        (["--", "sh", "-c", "echo >> runs; echo cost: 1; printf 'cost\\n{seed}' > $0.csv", "{results}"], 20),
        (["--", "sh", "-c", "echo >> runs; echo '[{seeds}]'"], 2),
        (["--reads-seeds", "--", "sh", "-c", r"echo >> runs; grep -o '\[.*\]'"], 2),
    ],
)
def test_each_replication_is_run_on_its_shared_seed(cli, trials, arguments, runs):
    goal = {"kind": "minimize", "method": "kn", "tolerance": 1, "common_random_numbers": True}
    parameters = [{"name": "x", "type": "bool"}]
    write_study(parameters=parameters, outputs=["cost"], goal=goal, replications=10, budget=20)
    first, second = trials(run(cli, "--jobs", "2", *arguments))
    assert first.outputs == first.seeds == second.outputs and len(Path("runs").read_text()) == runs


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["echo", "{y}"], "{y} is not a parameter (x)"),
        (["echo", "{time}"], "effort"),
        (["echo 1"], "no program"),
        (["./app.py"], "not executable"),
    ],
)
def test_a_command_that_cannot_work_is_refused_before_any_trial(cli, command, message):
    write_study()
    [line] = cli("run", "study.json", "--", *command, code=1).stderr.splitlines()
    assert message in line


def test_a_programs_option_without_the_two_dashes_is_explained(cli):
    assert "put -- before" in cli("run", "study.json", "./sim", "--stock", "{x}", code=2).stderr


def test_with_its_own_server_it_resumes_after_ctrl_c(launch, folder, survivors):
    write_study(budget=32)
    (folder / "hang").touch()
    first = launch("run", "study.json", "--jobs", "2", "--", *HANGS)
    wait_until(lambda: len(list(folder.glob("hung-*"))) == 2)
    os.killpg(first.pid, signal.SIGINT)
    assert first.communicate()[1].splitlines()[-1].startswith("Interrupted") and first.returncode == 130
    wait_until(lambda: not survivors(), seconds=20)

    (folder / "hang").unlink()
    printed, remarks = launch("run", "study.json", "--", *HANGS).communicate()
    assert "after 12 replications" in remarks and "the budget is spent" in printed
    [state] = json.loads(launch("list", "--json").communicate()[0])
    assert state["trial_counts"] == {"queued": 0, "running": 0, "done": 8, "failed": 0}
    seeds = (folder / "seeds").read_text().split()
    assert len(seeds) == len(set(seeds)) == 8


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_it_resumes_at_once_however_it_was_stopped(cli, launch, embedded, folder, survivors, stop):
    write_study(budget=20)
    (folder / "hang").touch()
    first = launch("run", "study.json", "--", *HANGS, SIMTELL_URL=embedded.url)
    wait_until(lambda: list(folder.glob("hung-*")))
    simulators = psutil.Process(first.pid).children()
    first.send_signal(stop)
    first.wait()
    if stop == signal.SIGKILL:
        os.killpg(simulators[0].pid, signal.SIGKILL)
    wait_until(lambda: not survivors(), seconds=20)
    (folder / "hang").unlink()
    assert run(cli, "--", *HANGS)["replications_used"] == 20
