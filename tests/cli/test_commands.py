import json
import re
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from benchmarks.stack import ROOT, clean_environment, free_port
from simtell_app.cli.main import main
from tests.client import bowl


def as_json(cli, *arguments):
    return json.loads(cli(*arguments, "--json").stdout)


@pytest.fixture
def study(cli):
    name = uuid.uuid4().hex
    cli("create", "-", "--name", name, input=json.dumps(bowl.definition()))
    rows = (f"{x};{(x - 7) ** 2},{tenths}\n" for x in range(21) for tenths in (0, 2))
    Path("runs.csv").write_text("x;cost\n" + "".join(rows), encoding="utf-16")
    assert "42" in cli("import", name, "runs.csv", "--output", "cost").stdout
    return name


def test_help_loads_nothing_heavy():
    code = "import simtell_app.cli.main, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", code], env=clean_environment(), text=True)
    assert not {"numpy", "fastapi", "pydantic", "httpx", "rich", "sqlalchemy"} & set(loaded.split())


def test_the_manual_has_every_command_and_option():
    manual = (ROOT / "docs/command-line.md").read_text()
    options = {option.opts[0] for command in main.commands.values() for option in command.params}
    assert set(re.findall(r"`simtell (\w+)", manual)) == set(main.commands)
    assert [option for option in options if option.startswith("--") and option not in manual] == []


def test_a_study_is_shown_listed_and_predicted(cli, study):
    assert re.search(r"Best +x = 7\n", cli("show", study).stdout)
    assert re.search(rf"{study} +minimize +running +42 .* at x = 7\n", cli("list").stdout)
    assert as_json(cli, "show", study) in as_json(cli, "list")
    predictions = as_json(cli, "predict", study, "x=7", "x=10")
    assert [each["mean"] for each in predictions] == pytest.approx([0.1, 9.1], abs=0.5)
    Path("points.json").write_text('[{"x": 7}, {"x": 10}]')
    assert (
        cli("predict", study, "--points", "points.json").stdout == cli("predict", study, "x=7", "x=10").stdout
    )


@pytest.mark.parametrize(
    ("goal", "labels", "brief"),
    [
        ({"kind": "metamodel"}, ["Average", "Predictions"], "prediction error"),
        ({"kind": "metamodel", "criterion": "integral"}, ["Average"], "average output"),
        ({"kind": "reconstruct"}, ["Predictions"], "prediction error"),
        ({"kind": "integrate"}, ["Integral", "Predictions"], "integral"),
        ({"kind": "design"}, ["Integral", "Design"], "integral"),
    ],
)
def test_every_goal_has_an_answer_with_a_name(cli, goal, labels, brief):
    if goal["kind"] == "design":
        request = json.dumps({"kind": "regular", "purpose": "quadrature", "intervals": 4})
        goal = {**goal, "design": json.loads(cli("design", "-", "--json", input=request).stdout)["id"]}
    name, parameters = uuid.uuid4().hex, [{"name": "t", "type": "float", "low": 0, "high": 1}]
    cli("create", "-", input=json.dumps({"name": name, "parameters": parameters, "goal": goal, "budget": 50}))
    cli("import", name, "-", input="t,output\n" + "".join(f"{t / 20},{t * t}\n" for t in range(21)))
    shown = [line.split()[0] for line in cli("show", name).stdout.splitlines()]
    assert shown[2 : shown.index("Effort")] == labels
    assert re.search(rf"{name} .* {brief} \d", cli("list").stdout)


def test_each_fault_of_an_import_has_its_line(cli, study):
    faults = cli("import", study, "-", input="x,output\n1,many\n2,3\n99,4\n", code=1).stderr.splitlines()
    assert [line.split(":")[0] for line in faults] == ["Row 2, column 'output'", "Row 4, column 'x'", "Error"]


def test_a_dry_run_shows_how_the_columns_are_mapped_and_stores_nothing(cli, study):
    Path("tool.csv").write_text("Level,a=1,a=2,Shift\n3,16.5,15.5,1\n4,9.5,NA,2\n99,1,2,3\n")
    assert '--column "HEADING=NAME"' in cli("import", study, "tool.csv", code=1).stderr
    flags = ["--column", "Level=x", "--column", "a=1=output", "--column", "#3=output", "--column", "Shift="]
    assert "--outside=skip" in cli("import", study, "tool.csv", *flags, code=1).stderr
    shown = cli("import", study, "tool.csv", *flags, "--outside", "skip", "--dry-run").stdout
    assert re.search(r"#1 +Level +x\n.*#4 +Shift +\(ignored\)\n.*\n2 +x = 3 +16.5\n", shown, re.DOTALL)
    assert "would be imported: 4." in shown and len(as_json(cli, "results", study)) == 21

    stored = cli("import", study, "tool.csv", *flags, "--outside", "keep").stdout
    assert "Failed runs among them: 1." in stored and as_json(cli, "show", study)["replications_used"] == 47
    cli("withdraw", study, *re.search(r"--import \w+", stored)[0].split())
    assert [len(cli("export", study, *flag).stdout.splitlines()) for flag in ([], ["--all"])] == [43, 49]
    assert "HEADING=NAME" in cli("import", study, "tool.csv", "--column", "Level", code=2).stderr


def test_an_import_passes_on_its_warnings_in_the_words_of_the_command_line(cli, study):
    varying = cli("import", study, "-", "--output", "cost", input="x,cost,shift\n1,36,1\n1,38,2\n")
    assert "Columns ignored: shift." in varying.stdout and "Warning: " in varying.stderr
    wide = "x,rep1,rep2\n1,35,37\n"
    assert "set --wide." in cli("import", study, "-", input=wide, code=1).stderr
    assert "imported: 2." in cli("import", study, "-", "--wide", input=wide).stdout


def test_an_export_imports_back(cli, study):
    cli("export", study, "out.csv")
    assert Path("out.csv").read_bytes() == cli("export", study).stdout_bytes
    again = as_json(cli, "import", study, "runs.csv", "--output", "cost")
    forced = as_json(cli, "import", study, "out.csv", "--force")
    assert [(reply["accepted"], reply["duplicates"]) for reply in (again, forced)] == [(0, 42), (42, 0)]
    assert as_json(cli, "export", study)["points"][0]["replications"] == 4


def test_a_study_is_steered_and_deleted(cli, study):
    assert as_json(cli, "pause", study)["status"] == "paused"
    assert [as_json(cli, "budget", study, amount)["budget"] for amount in ("1e3", "+50")] == [1000, 1050]
    assert as_json(cli, "resume", study)["status"] == "running"
    cli("delete", study, input="n\n", code=1)
    cli("show", study)
    cli("delete", study, "--yes")
    cli("show", study, code=1)


def test_results_are_withdrawn_and_restored_and_points_queued(cli, study):
    at_seven = [str(each["number"]) for each in as_json(cli, "results", study) if each["point"]["x"] == 7]
    assert as_json(cli, "withdraw", study, *at_seven) == {"changed": len(at_seven), "unchanged": 0}
    assert as_json(cli, "show", study)["replications_used"] == 40
    assert re.search(r"import \w+ +x = 7 .* withdrawn\n", cli("results", study, "--withdrawn").stdout)
    cli("restore", study, "--import", as_json(cli, "results", study)[0]["import"])
    assert as_json(cli, "show", study)["replications_used"] == 42
    queued = as_json(cli, "queue", study, "x=3", "x=4", "--replications", "2")
    assert [(trial["point"]["x"], trial["replications"]) for trial in queued] == [(3, 2), (4, 2)]


def test_a_study_is_edited_by_its_changes_or_by_its_file(cli, study):
    changes = {"parameters": [*bowl.PARAMETERS, {"name": "y", "type": "int", "low": 1, "high": 2}]}
    Path("changes.json").write_text(json.dumps({**changes, "goal": {"tolerance": 2}}))
    edited = as_json(cli, "edit", study, "changes.json", "--fill", "y=2")
    assert (edited["goal"]["tolerance"], edited["replications_used"]) == (2, 42)
    assert {each["point"]["y"] for each in as_json(cli, "results", study)} == {2}
    Path("study.json").write_text(json.dumps(bowl.definition(name=study, **changes)))
    assert as_json(cli, "edit", "study.json")["goal"]["tolerance"] is None
    assert "already as the file says" in cli("edit", "study.json").stderr


def test_the_effects_are_shown_and_the_report_is_written(cli, study):
    assert re.search(r"\nx +100% +100%\n", cli("effects", study).stdout)
    cli("report", study)
    assert "x = 7" in Path(f"{study}.html").read_text(encoding="utf-8")


GRID = {"space": {"low": [0], "high": [1], "size": [5]}, "kernel": {"family": "gaussian", "theta": [10]}}


@pytest.mark.parametrize(
    ("request_", "column"),
    [
        ({"kind": "regular", "purpose": "quadrature", "intervals": 4}, "COEFFICIENTS"),
        ({"kind": "allocation", "budget": 20, "integer": True, **GRID}, "EFFORT"),
        ({"kind": "bayes", "criterion": "D", "runs": 3, **GRID}, "COUNTS"),
        ({"kind": "allocation", "axes": ["depth"], "budget": 5, **GRID}, "depth"),
    ],
)
def test_a_design_is_requested_and_shown(cli, request_, column):
    Path("design.json").write_text(json.dumps(request_))
    design = as_json(cli, "design", "design.json")
    shown = cli("design", design["id"]).stdout
    assert column in shown and f"{design['result']['value']:.8g}" in shown
    assert design["id"] in cli("list", "--designs").stdout
    cli("delete", "--design", design["id"], "--yes")
    cli("design", design["id"], code=1)


def test_users_text_stays_text(cli):
    name, parameter = f"[bold]:smile:\x9b{uuid.uuid4()}", "[red]\033]0;title\a\n\u202e"
    values = [{"name": parameter, "type": "ordinal", "values": ["\033[2J", "1"]}]
    Path("study.json").write_text(json.dumps(bowl.definition(name=name, parameters=values, budget=16)))
    printed = [
        cli("run", "study.json", "--", "seq", "{replications}").output,
        cli("list").output,
        cli("show", name).output,
        cli("predict", name, f"{parameter}=1", f"{parameter}=\033[2J").output,
        cli("predict", name, "y=1", code=1).output,
    ]
    assert "[bold]:smile:" in printed[1]
    assert all("[red]\\x1b" in text and text.replace("\n", "").isprintable() for text in printed)


@pytest.mark.parametrize(
    ("arguments", "content", "message"),
    [
        (["show", "no-such-study"], "", "`simtell list`"),
        (["show", "-"], json.dumps(bowl.definition(name="never-made")), "`simtell create`"),
        (["create", "missing.json"], "", "Cannot read missing.json"),
        (["create", "-"], '{"goal": ', "line 1"),
        (["create", "-"], "[]", "one JSON object"),
        (["create", "-"], b"\xff\xfe{", "UTF-8"),
        (["create", "-"], json.dumps(bowl.definition(self=1)), "/self"),
        (["create", "-"], json.dumps(bowl.definition(budget=float("nan"))), "/budget"),
        (["design", "-"], '{"kind": "other"}', "/kind"),
        (["import", "STUDY", "-"], "x,output\n1,many\n", "2"),
        (["import", "STUDY", "-"], "x,cost,wait\n1,2,3\n", "--output=NAME"),
        (["export", "STUDY", "no/such/folder.csv"], "", "Cannot write"),
        (["predict", "STUDY", "x=99"], "", "/points/0/x"),
        (["predict", "STUDY"], "", "NAME=VALUE"),
        (["withdraw", "STUDY"], "", "Say which results"),
        (["queue", "STUDY", "x=99"], "", "/points/0/x"),
        (["edit", "STUDY", "-"], '{"parameters": [7]}', "/parameters/0"),
        (["edit", "STUDY", "-", "--fill", "y=1"], '{"parameters": [7]}', "y=1"),
        (["budget", "STUDY", "lots"], "", "not a budget"),
    ],
)
def test_an_error_is_one_line(cli, request, arguments, content, message):
    arguments = [request.getfixturevalue("study") if each == "STUDY" else each for each in arguments]
    result = cli(*arguments, input=content, code=1)
    [line] = result.stderr.splitlines()
    assert message in line and not result.stdout


def test_a_server_that_is_missing_or_cannot_start_is_one_line(cli):
    assert "No server" in cli("list", env={"SIMTELL_URL": f"http://127.0.0.1:{free_port()}"}, code=1).stderr
    [line] = cli("list", env={"SIMTELL_URL": None, "SIMTELL_JOB_SECONDS": "soon"}, code=1).stderr.splitlines()
    assert "SIMTELL_JOB_SECONDS" in line
