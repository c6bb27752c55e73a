import io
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


def export(study):
    return study.http.get(f"{study.url}/export").raise_for_status().content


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


def test_a_refused_file_stores_nothing(http):
    study = Driver(http, goal=GMIA, name=unique_name() + ' é"')
    assert "Row 5, column 'y'" in refused(send(study, CSV + "1,99,1\n"), 422, "/rows/5/y")
    assert "empty" in refused(send(study, ""), 422)
    assert "text/csv" in refused(send(study, CSV, "application/json"), 415)
    assert "decimal" in refused(send(study, CSV, decimal="dot"), 422)
    assert "outptu" in refused(send(study, CSV, outptu="cost"), 422)
    reply = http.get(f"{study.url}/export")
    assert (reply.text, reply.headers["content-type"]) == ("x,y,output\r\n", "text/csv; charset=utf-8")
    assert reply.headers["content-disposition"].endswith("%20%C3%A9%22.csv")
    http.delete(study.url)
    refused(send(study, CSV), 404)
    refused(http.get(f"{study.url}/export"), 404)
