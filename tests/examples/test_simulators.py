"""The examples' answers are held against exact costs where the model is a birth-death process, or else fresh runs."""

import itertools
import json
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec

import nbclient
import nbformat
import numpy as np
import pytest

import simtell
from benchmarks.stack import ROOT, SIMTELL, clean_environment
from examples import clinic
from tests.conftest import require


def stationary(births, deaths):
    weights = np.cumprod(np.r_[1, births[:-1] / deaths[1:]])
    return weights / weights.sum()


def call_centre_cost(agents, lines):
    callers = np.arange(agents + lines + 1)
    hang_ups = 10 * np.maximum(callers - agents, 0)
    share = stationary(np.full(len(callers), 40), 6 * np.minimum(callers, agents) + hang_ups)
    return 20 * agents + 2 * lines + 15 * (40 * share[-1] + share @ hang_ups)


def repair_shop_cost(spares, mechanics):
    broken = np.arange(20 + spares + 1)
    missing = np.maximum(broken - spares, 0)
    share = stationary(0.1 * (20 - missing), 0.5 * np.minimum(broken, mechanics))
    return 15 * spares + 80 * mechanics + 250 * share @ missing


def assert_near_the_optimum(cost, levels, tolerance, point, mean):
    assert cost(*point) < min(itertools.starmap(cost, itertools.product(*levels))) + 2 * tolerance
    assert abs(mean - cost(*point)) < 3 * tolerance


def figures(pattern, text):
    return [float(figure.replace(",", "")) for figure in re.search(pattern, text, re.DOTALL).groups()]


def test_the_simpy_model_is_optimised():
    require(find_spec("simpy"), "SimPy")
    command = [sys.executable, ROOT / "examples/simpy_call_centre.py"]
    printed = subprocess.check_output(command, env=clean_environment(), text=True)
    *point, mean = figures(r"agents = (\d+), lines = (\d+).*expected output is ([\d.]+)", printed)
    assert_near_the_optimum(call_centre_cost, [range(1, 21), range(16)], 5, list(map(int, point)), mean)


def test_the_c_program_is_optimised(embedded, tmp_path):
    require(shutil.which("cc"), "A C compiler")
    folder = shutil.copytree(ROOT / "examples/repair_shop", tmp_path / "example")
    lines = (folder / "repair_shop.c").read_text().splitlines()
    build, run = (line.split()[1:] for line in lines if line.startswith(" *     "))
    subprocess.run(build, cwd=folder, check=True)
    command = [*SIMTELL, "run", "--json", *run[2:]]
    printed = subprocess.check_output(command, cwd=folder, env=clean_environment(SIMTELL_URL=embedded.url))
    state = simtell.StudyState(**json.loads(printed))
    assert state.status == "finished" and not state.trial_counts.failed
    point = list(state.best.point.values())
    assert_near_the_optimum(repair_shop_cost, [range(31), range(3, 13)], 10, point, state.best.mean)


def fresh_averages(plan):
    days = [clinic.day(plan, seed) for seed in range(-300, 0)]
    return {name: np.mean([day[name] for day in days]) for name in clinic.UNITS}


def test_the_clinics_notebook_runs_and_its_plan_holds_on_fresh_days(monkeypatch):
    monkeypatch.delenv("SIMTELL_URL", raising=False)
    notebook = nbformat.read(ROOT / "examples/clinic.ipynb", as_version=4)
    assert all(cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": ROOT / "examples"}}).execute()
    _, answer, _, front, table = (
        cell.outputs[-1].data for cell in notebook.cells if cell.cell_type == "code"
    )
    assert "<img" in answer["text/html"] and "<img" in front["text/html"] and "<table" in table["text/html"]

    words = answer["text/plain"]
    nurses, doctors, interval = figures(r"nurses = (\d+), doctors = (\d+), interval = ([\d.]+)", words)
    plan = {"nurses": int(nurses), "doctors": int(doctors), "interval": interval}
    found = fresh_averages({**plan, "double_first": "first = true" in words})
    today = fresh_averages(clinic.TODAY)
    [saving] = figures(r"([\d,.]+) ± [\d.]+ EUR lower than at the baseline", words)
    assert found["wait"] < 6.5 and today["cost"] - found["cost"] == pytest.approx(saving, abs=100)


def test_the_clinics_script_writes_its_report_and_lists_the_trade_off(monkeypatch, tmp_path, capsys):
    monkeypatch.delenv("SIMTELL_URL", raising=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(clinic, "BUDGET", 260)
    monkeypatch.setattr(clinic, "TRADE_OFF_BUDGET", 10)
    clinic.main()
    assert "wait at most 6 min" in (tmp_path / "clinic.html").read_text(encoding="utf-8")
    assert "EUR for a wait of" in capsys.readouterr().out
