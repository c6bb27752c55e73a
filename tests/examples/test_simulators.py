"""The examples' models are birth-death processes, so their answers can be held against exact costs."""

import itertools
import json
import shutil
import subprocess
import sys
from importlib.util import find_spec

import numpy as np

import simtell
from benchmarks.stack import ROOT, SIMTELL, clean_environment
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


def assert_near_the_optimum(state, cost):
    levels = [range(parameter["low"], parameter["high"] + 1) for parameter in state.parameters]
    optimum = min(itertools.starmap(cost, itertools.product(*levels)))
    tolerance = state.goal["tolerance"]
    assert state.status == "finished" and not state.trial_counts.failed
    assert cost(**state.best.point) < optimum + 2 * tolerance
    assert abs(state.best.mean - cost(**state.best.point)) < 3 * tolerance


def test_the_simpy_model_is_optimised(embedded):
    require(find_spec("simpy"), "SimPy")
    command = [sys.executable, ROOT / "examples/simpy_call_centre.py"]
    printed = subprocess.check_output(command, env=clean_environment(SIMTELL_URL=embedded.url), text=True)
    with simtell.Client(embedded.url, token="") as client:
        state = client.study("call-centre").read()
    assert str(state.best.point) in printed
    assert_near_the_optimum(state, call_centre_cost)


def test_the_c_program_is_optimised(embedded, tmp_path):
    require(shutil.which("cc"), "A C compiler")
    folder = shutil.copytree(ROOT / "examples/repair_shop", tmp_path / "example")
    lines = (folder / "repair_shop.c").read_text().splitlines()
    build, run = (line.split()[1:] for line in lines if line.startswith(" *     "))
    subprocess.run(build, cwd=folder, check=True)
    command = [*SIMTELL, "run", "--json", *run[2:]]
    printed = subprocess.check_output(command, cwd=folder, env=clean_environment(SIMTELL_URL=embedded.url))
    assert_near_the_optimum(simtell.StudyState(**json.loads(printed)), repair_shop_cost)
