"""What was written against the first release keeps working. `first_client.zip` is that release's own client."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from click.testing import CliRunner

from benchmarks.stack import Stack, clean_environment
from simtell_app.cli.main import main
from tests.api.driving import GRID, Driver, bowl, ok, unique_name

HERE = Path(__file__).parent
SIMULATOR = "BEGIN { srand(s); for (i = 0; i < n; i++) print (x - 3) ^ 2 + rand() }"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """With studies of the kinds that came later, which the first client must be able to read."""
    with (
        Stack(tmp_path_factory.mktemp("released")) as stack,
        httpx.Client(base_url=stack.url, timeout=120) as http,
    ):
        limit = {"output": "wait", "max": -1}
        objectives = [{"output": name, "direction": "minimize"} for name in ("cost", "wait")]
        extra = [
            {"name": "on", "type": "bool"},
            {"name": "z", "type": "float", "low": 0, "high": 1, "continuous": True},
        ]
        for goal in (
            {"kind": "minimize", "output": "cost", "subject_to": [limit], "common_random_numbers": True},
            {"kind": "pareto", "objectives": objectives},
        ):
            study = Driver(http, outputs=["cost", "wait"], goal=goal, budget=200)
            study.run(lambda trial: {"cost": bowl(trial), "wait": bowl(trial)[::-1]}, count=4, rounds=1)
            [running] = study.ask()
            study.patch(
                parameters=[{**GRID[0], "low": 20, "high": 30}, GRID[1], *extra], fill={"on": True, "z": 0}
            )
            ok(study.post("withdraw", {"results": [0]}))
            ok(study.post(f"trials/{running['id']}/release"))
            study.ask()
            assert study.listed("trials", status="dropped")
        yield stack


@pytest.mark.parametrize("client", ["first", "today's"])
def test_a_program_on_the_client(server, tmp_path, client):
    environment = clean_environment()
    if client == "first":
        environment["PYTHONPATH"] = str(HERE / "first_client.zip")
    command = [sys.executable, str(HERE / "client_program.py"), server.url]
    ran = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert ("first_client.zip" in ran.stdout) == (client == "first")


def test_a_script_on_the_command_line(server, tmp_path, monkeypatch):
    """Like `client_program.py`, these commands must keep working as they stand."""

    def simtell(line, *rest, code=0):
        result = runner.invoke(main, [*line.split(), *rest], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in line else result.stdout

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    runner, name = CliRunner(env={"SIMTELL_URL": server.url, "SIMTELL_TOKEN": None}), unique_name()
    parameters = [{"name": "x", "type": "int", "low": 0, "high": 6}]
    Path("study.json").write_text(
        json.dumps({"parameters": parameters, "goal": {"kind": "minimize", "tolerance": 0.5}})
    )
    Path("design.json").write_text('{"kind": "regular", "purpose": "quadrature", "intervals": 4}')
    program = ["--", "awk", "-v", "x={x}", "-v", "n={replications}", "-v", "s={seed}", SIMULATOR]
    ran = simtell(f"run study.json --name {name} --jobs 2 --timeout 60 --json", *program)
    assert (ran["stop_reason"], ran["best"]["point"]) == ("tolerance_met", {"x": 3})
    assert simtell(f"show {name} --json")["best"]["point"] == {"x": 3}
    assert name in simtell("list")
    assert "0.5" in simtell(f"show {name}")
    assert len(simtell(f"predict {name} x=2 x=3 --json")) == 2
    simtell(f"export {name} runs.csv")
    rows = Path("runs.csv").read_text().splitlines()
    assert (rows[0], len(rows) - 1) == ("x,output", ran["replications_used"])
    copy = simtell("create study.json --json")["id"]
    for command in ("import {} runs.csv --output output --decimal point", "import {} runs.csv --force"):
        assert simtell(f"{command.format(copy)} --json")["accepted"] == ran["replications_used"]
    for command in ("pause {}", "resume {}", "budget {} none", "budget {} 5000", "budget {} +1000"):
        simtell(command.format(copy))
    assert simtell(f"show {copy} --json")["budget"] == 6000
    design = simtell("design design.json --json")
    assert design["id"] in simtell("list --designs") and len(design["result"]["points"]) == 5
    simtell(f"delete --design {design['id']} --yes")
    simtell(f"delete {copy} --yes")
    simtell(f"show {copy}", code=1)
    simtell("show", code=2)
    assert "inventory" in simtell("demo --list")
