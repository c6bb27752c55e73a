import io
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pytest

from simtell_app.api.spreadsheets import XLSX
from tests.api.driving import GMIA, Driver, ok, refused, unique_name

CSV = "x,y,output\r\n1,2,10.5\r\n1,2,11.25\r\n3,4,-0.1\r\n"


def send(study, content, media_type="text/csv", key=None, **query):
    headers = {"Content-Type": media_type} | ({"Idempotency-Key": key} if key else {})
    return study.http.post(f"{study.url}/import", content=content, headers=headers, params=query)


def counts(response):
    reply = ok(response)
    return reply["accepted"], reply["duplicates"]


def export(study, **query):
    return study.http.get(f"{study.url}/export", params=query).raise_for_status().content


def test_an_import_is_a_warm_start(http):
    imported, told = Driver(http, goal=GMIA), Driver(http, goal=GMIA)
    assert counts(send(imported, CSV, "text/csv; charset=utf-8")) == (3, 0)
    told.tell(
        {"point": {"x": 1, "y": 2}, "outputs": [10.5, 11.25]}, {"point": {"x": 3, "y": 4}, "outputs": [-0.1]}
    )
    assert imported.listed("points") == told.listed("points")
    assert export(imported) == export(told) == CSV.encode()
    assert imported.ask()[0]["point"] == told.ask()[0]["point"]


def test_the_same_file_counts_once_unless_forced(http):
    study = Driver(http, goal=GMIA)
    study.tell({"point": {"x": 0, "y": 0}, "outputs": [1]})
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: counts(send(study, CSV)), range(4)))
    assert sorted(replies) == [(0, 3), (0, 3), (0, 3), (3, 0)]
    assert counts(send(study, "Y;X;Cost\n4;3;-0,1\n2;1;10,5\n2;1;11,25".encode("utf-16"), output="cost")) == (
        0,
        3,
    )
    assert counts(send(study, CSV, force=True)) == (3, 0)
    assert counts(send(study, "x,y,output\n1,2,10.5\n5,5,1\n")) == (2, 0)
    assert study.read()["replications_used"] == 9


def test_a_forced_import_can_be_retried_safely(http):
    study = Driver(http, goal=GMIA)
    assert [counts(send(study, CSV, key="k", force=True)) for _ in range(2)] == [(3, 0), (3, 0)]
    assert "Idempotency-Key" in refused(send(study, CSV + "1,1,1", key="k", force=True), 422)
    assert study.read()["replications_used"] == 3


def test_a_studys_own_export_adds_only_new_rows(http):
    study = Driver(http, goal=GMIA)
    study.run(rounds=3)
    study.tell({"trial": study.ask()[0]["id"], "error": "crashed"})
    early = export(study)
    study.tell({"point": {"x": 0, "y": 0}, "n": 5, "mean": 1.5, "variance": 2})
    assert counts(send(study, early)) == (0, 12)
    assert counts(send(study, export(study))) == (0, 13)
    assert counts(send(study, early + b"1,1,7.5\r\n")) == (1, 12)
    assert study.read()["replications_used"] == 18


@pytest.mark.parametrize("effort", ["replications", "time"])
def test_export_and_import_round_trip(http, effort):
    values = ["=1+1", "-x", "'=1+1", 'a,"b"\n', "é", "1", 1]
    definition = {
        "parameters": [
            {"name": "@rule", "type": "ordinal", "values": values},
            {"name": "n", "type": "float", "low": 1e-3, "high": 1e3, "log": True},
        ],
        "goal": {"kind": "metamodel", "effort": effort},
    }
    source, copy, rng = Driver(http, **definition), Driver(http, **definition), np.random.default_rng(0)
    for value in values:
        told = {"point": {"@rule": value, "n": rng.uniform(1, 9)}} | (
            {"time": rng.random()} if effort == "time" else {}
        )
        batches = [told | {"outputs": rng.normal(size=3).tolist()} for _ in range(3)]
        source.tell(
            *batches, told | {"n": 4, "mean": rng.normal(), "variance": 1 / 3}, told | {"n": 1, "mean": -1e-9}
        )
    exported = export(source)
    assert exported.startswith(b"'@rule,n,output,result.n,mean,variance")
    assert counts(send(copy, exported)) == (77, 0)
    assert export(copy) == exported
    for ours, theirs in zip(source.listed("points"), copy.listed("points"), strict=True):
        assert ours.pop("outputs") == theirs.pop("outputs") == {}
        assert ours.pop("point") == theirs.pop("point") and ours == pytest.approx(theirs)


def test_a_long_export_is_whole_and_in_order(http):
    study = Driver(http, goal=GMIA)
    small = [{"point": {"x": k % 12, "y": 0}, "outputs": [k]} for k in range(2_100)]
    study.tell(*small[:50], {"point": {"x": 0, "y": 1}, "outputs": [0.5] * 132_000}, *small[50:])
    outputs = [float(line.rpartition(b",")[2]) for line in export(study).split()[1:]]
    assert outputs == [*range(50), *[0.5] * 132_000, *range(50, 2_100)]


def test_a_workbook_is_imported(http):
    book, study = openpyxl.Workbook(), Driver(http, goal=GMIA)
    for row in [["Runs"], ["X", "Y", "Output"], [1, 2, 10.5], [1, 2, 11.25], [3, 4, -0.1]]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    assert counts(send(study, content.getvalue(), XLSX)) == (3, 0)
    assert export(study) == CSV.encode()


def test_a_dry_run_shows_what_the_import_then_does(http):
    study = Driver(http, goal=GMIA)
    text = "May\nStaff;Y (m);Shift;Cost\n1;2;odd;10,5\n1;2;even;NA\n99;2;odd;3\nAverage;;;6,75\n"
    problem = ok(send(study, text, dry_run=True), 422)
    assert [(each["heading"], each.get("name")) for each in problem["columns"][:2]] == [
        ("Staff", None),
        ("Y (m)", "y"),
    ]
    query = {"columns": json.dumps({"Staff": "x"}), "outside": "skip"}
    dry = ok(send(study, text, key="k", dry_run=True, **query))
    assert study.listed("results") == []
    reply = ok(send(study, text, key="k", **query))
    assert dry == reply | {"dry_run": True, "import": None}
    assert [reply[count] for count in ("accepted", "failed", "outside", "skipped", "footer_rows")] == [
        2,
        1,
        1,
        1,
        1,
    ]
    assert reply["ignored_columns"] == ["Shift"] and "'Shift' varies" in reply["warnings"][0]
    assert [column["name"] for column in reply["reading"]["columns"]] == ["x", "y", None, "output"]
    first, failed = reply["reading"]["preview"]
    assert first == {
        "row": 3,
        "point": {"x": 1, "y": 2},
        "values": {"output": 10.5},
        "error": None,
        "withdrawn": False,
    }
    stored = [(each["import"], each["outputs"], each["error"]) for each in study.listed("results")]
    assert stored == [(reply["import"], [10.5], None), (reply["import"], None, failed["error"])]
    assert counts(send(study, text, dry_run=True, **query)) == (0, 2)


def test_the_same_file_under_another_output_is_refused_unless_forced(http):
    study, text = Driver(http, goal=GMIA), "x,y,cost,wait,rep1,rep2\n1,2,600,3,5,6\n3,4,700,2,7,8\n"
    first = ok(send(study, text, output="cost"))
    for same in (text, text.replace(",", ";"), text + "5,5,800,1,9,9\n"):
        assert "'cost'" in refused(send(study, same, output="wait"), 409, "/output")
    other = ok(send(study, "x,y,cost,wait\n7,7,600,3\n", output="wait", dry_run=True))
    assert "An earlier import read 'cost'" in other["warnings"][0]
    forced = ok(send(study, text, output="wait", force=True))
    for reply in (first, forced):
        ok(study.post("withdraw", {"import": reply["import"]}))
    assert [counts(send(study, text, output=column)) for column in ("rep1", "rep2")] == [(2, 0), (2, 0)]
    assert study.read()["replications_used"] == 4


def test_a_withdrawn_file_can_be_imported_again(http):
    study = Driver(http, goal=GMIA)
    ok(study.post("withdraw", {"import": ok(send(study, CSV))["import"]}))
    assert export(study) == b"x,y,output\r\n"
    assert counts(send(study, CSV)) == (3, 0) and export(study) == CSV.encode()


@pytest.mark.parametrize("names", [("cost", "wait"), ("status", "error")])
def test_an_export_of_all_keeps_failures_and_withdrawals(http, names):
    first, second = names
    goal = {"kind": "metamodel", "output": first}
    source = Driver(http, outputs=list(names), goal=goal, budget=100)
    message = '=crash; -1, said "no"\n  at line 7 '
    source.tell({"trial": source.ask()[0]["id"], "error": message})
    source.tell(
        {"point": {"x": 1, "y": 2}, "outputs": {first: [1, 2]}},
        {"point": {"x": 1, "y": 2}, "outputs": {first: [3], second: [4]}},
        {"point": {"x": 2, "y": 2}, "n": 3, "mean": {first: 5}, "variance": {first: 6}},
        {"point": {"x": 3, "y": 2}, "n": 1, "mean": {first: 7, second: 8}},
    )
    ok(source.post("withdraw", {"results": [2, 4]}))
    # Three rows now lack the output that the goal uses, and are no failures for that.
    source.patch(goal={"output": second})
    exported = export(source, all=True)
    assert b"\"'=crash;' -1" in exported and len(export(source).splitlines()) == 4

    copy = Driver(http, outputs=list(names), goal=goal | {"output": second})
    reply = ok(send(copy, exported))
    assert [reply[field] for field in ("accepted", "failed", "withdrawn", "warnings")] == [6, 1, 2, []]
    assert export(copy, all=True) == exported and counts(send(source, exported)) == (0, 6)
    assert [(each["error"], each["withdrawn"]) for each in copy.listed("results")] == [
        (each["error"], each["withdrawn"]) for each in source.listed("results")
    ]
    assert copy.listed("points") == source.listed("points")
    for study in (source, copy):
        ok(study.post("restore", {"results": [2, 4]}))
    assert copy.listed("points") == source.listed("points")
    ok(copy.post("withdraw", {"import": reply["import"]}))
    assert counts(send(copy, exported)) == (6, 0)


def test_an_export_is_still_known_after_a_withdrawal(quick):
    study = Driver(quick, goal=GMIA)
    study.tell(*({"point": {"x": x, "y": 0}, "outputs": [x + 0.5]} for x in range(12)))
    before = export(study)
    ok(study.post("withdraw", {"results": [3]}))
    assert counts(send(study, before + b"1,1,7\r\n", dry_run=True)) == (1, 12)
    assert counts(send(study, export(study))) == (0, 11)
    # The last rows may be an import that was taken back to be corrected.
    ok(study.post("withdraw", {"results": [10, 11]}))
    assert counts(send(study, before)) == (2, 10)


def test_a_file_is_still_known_after_the_study_is_edited(http):
    study, text = Driver(http), "x,y,cost,wait\n1,2,600,3\n3,4,700,2\n"
    study.tell({"point": {"x": 0, "y": 0}, "outputs": [1]})
    assert counts(send(study, text, output="cost")) == (2, 0)
    wider = [{"name": name, "type": "int", "low": -5, "high": 20} for name in "xy"]
    study.patch(parameters=wider, outputs=["wait", "cost"], goal={"output": "cost"})
    reply = ok(send(study, text))
    assert (reply["accepted"], reply["duplicates"]) == (0, 2) and "'wait'" in reply["warnings"][0]


@pytest.mark.parametrize("shares_seeds", [True, False])
def test_the_export_of_a_study_with_everything_imports_back_whole(http, shares_seeds):
    definition = {
        "parameters": [
            {"name": "rate", "type": "float", "low": 5, "high": 12},
            {"name": "shift", "type": "float", "low": 4, "high": 9},
            {"name": "on", "type": "bool"},
            {"name": "mode", "type": "categorical", "values": [True, 1, "true"]},
        ],
        "outputs": ["wait", {"name": "cost", "unit": "EUR"}],
        "goal": {"kind": "minimize", "output": "cost", "tolerance": 1, "common_random_numbers": shares_seeds},
    }
    source, copy = Driver(http, **definition), Driver(http, **definition)
    point = {"rate": 6, "shift": 13 / 3, "on": True, "mode": 1}
    told = [
        {"point": point, "outputs": {"cost": [1.5, 2.5], "wait": [None, 1e-9]}},
        {"point": point | {"mode": True}, "outputs": {"cost": [3]}},
        {
            "point": point | {"rate": 14.5, "on": False, "mode": "=gone"},
            "outputs": {"cost": [4], "wait": [5]},
        },
    ]
    if shares_seeds:
        told[0]["seeds"] = [2**63 - 1, 0]
    else:
        told.append(
            {"point": point, "n": 3, "mean": {"cost": 7, "wait": 8}, "variance": {"cost": 1, "wait": 0}}
        )
    ok(source.post("tell?outside=keep", {"results": told}))
    exported = export(source)
    extra = b"seed" if shares_seeds else b"n,wait.mean,wait.variance,cost.mean,cost.variance"
    assert exported.startswith(
        b"rate,shift,on,mode,wait,cost," + extra + b"\r\n6.0,4.333333333333333,true,1,,1.5,"
    )
    assert "outside=keep" in refused(send(copy, exported), 422, "/rows/5/rate")
    rows = len(exported.splitlines()) - 1
    assert (
        counts(send(copy, exported, outside="keep"))
        == counts(send(source, exported, outside="keep"))[::-1]
        == (rows, 0)
    )
    assert export(copy) == exported
    kept = ("point", "named_outputs", "seeds")
    ours, theirs = (
        [[each[field] for field in kept] for each in study.listed("results")] for study in (source, copy)
    )
    assert json.dumps(ours) == json.dumps(theirs)


def test_a_refused_file_stores_nothing(http):
    study = Driver(http, goal=GMIA, name=unique_name() + ' é"')
    assert "Row 5, column 'y'" in refused(send(study, CSV + "1,99,1\n"), 422, "/rows/5/y")
    assert "empty" in refused(send(study, ""), 422)
    assert "text/csv" in refused(send(study, CSV, "application/json"), 415)
    assert "decimal" in refused(send(study, CSV, decimal="dot"), 422)
    assert "JSON object" in refused(send(study, CSV, columns="x:y"), 422, "/columns")
    assert "outptu" in refused(send(study, CSV, outptu="cost"), 422)
    reply = http.get(f"{study.url}/export")
    assert (reply.text, reply.headers["content-type"]) == ("x,y,output\r\n", "text/csv; charset=utf-8")
    assert reply.headers["content-disposition"].endswith("%20%C3%A9%22.csv")
    http.delete(study.url)
    refused(send(study, CSV), 404)
    refused(http.get(f"{study.url}/export"), 404)
