"""Save a populated database of the current schema, and what it reads as: `python -m tests.store.save_schema_fixture`.

Run it once for each new migration. The files of a released schema never change.
"""

import gzip
import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import httpx
import numpy as np

from benchmarks.stack import Stack
from tests.api.driving import GRID, Driver, ok
from tests.api.test_designs import ALLOCATION, BAYES, QUADRATURE, design

FOLDER = Path(__file__).with_name("schemas")
LINE = [{"name": "x", "type": "float", "low": 0, "high": 1}]
MIXED = [
    {"name": "rate", "type": "float", "low": 0.01, "high": 10, "log": True},
    {"name": "size", "type": "ordinal", "values": ["S", "M", "L"]},
    {"name": "rule", "type": "categorical", "values": ["fifo", "lifo", 3]},
]
AWKWARD = [
    {"name": "tenths", "type": "float", "low": -0.3, "high": 0.45, "step": 0.1},
    {"name": "thirds", "type": "float", "low": 5, "high": 6, "levels": 4},
    {"name": "decades", "type": "float", "low": 1e-4, "high": 1e20, "log": True, "levels": 5},
    {"name": "fixed", "type": "float", "low": 2, "high": 2},
    {"name": "large", "type": "int", "low": -(2**53), "high": 2**53, "step": 10**15},
    {"name": "listed", "type": "ordinal", "values": [0.5, 2.0, 3, "naïve"]},
]
SHARES = [{"name": name, "type": "float", "low": 0, "high": 1} for name in "ab"]
STUDIES = {
    "auto": {"constraints": [{"terms": {"x": 1, "y": 1}, "max": 15}]},
    "mixed": {"parameters": MIXED, "goal": {"kind": "maximize", "tolerance": 0.01}},
    "sampled": {"parameters": [{**GRID[0], "name": name} for name in "abcdefgh"]},
    "gmia": {"goal": {"kind": "minimize", "method": "gmia"}},
    "mr-gmia": {"goal": {"kind": "minimize", "method": "mr-gmia"}},
    "metamodel": {"parameters": LINE, "goal": {"kind": "metamodel", "common_random_numbers": True}},
    "in time": {"parameters": LINE, "goal": {"kind": "metamodel", "effort": "time"}},
    "integrate": {"parameters": LINE, "goal": {"kind": "integrate"}, "budget": 100},
}


def simulate(trial):
    level = sum(
        len(value) if isinstance(value, str) else min(abs(value - 0.4), 20)
        for value in trial["point"].values()
    )
    return np.random.default_rng(trial["seed"]).normal(level, 1, trial["replications"]).tolist()


def populate(http):
    designs = [design(http, request) for request in (QUADRATURE, {**BAYES, "kernel": ALLOCATION["kernel"]})]
    designs.append(design(http, {**ALLOCATION, "integer": True}))
    from_design = {"parameters": LINE, "goal": {"kind": "design", "design": designs[-1]["id"]}}
    for name, changes in {**STUDIES, "design": from_design}.items():
        study = Driver(http, **{"name": name, "budget": 400, "lease_seconds": 10**7, **changes})
        study.run(simulate, count=1 if name == "design" else 5, rounds=1 if name == "design" else 8)
        study.ask()
    finished = Driver(http, name="finished", budget=20)
    finished.tell({"point": {"x": 1, "y": 2}, "n": 3, "mean": 0.1, "variance": 2.5})
    finished.run()
    Driver(http, name="failed", budget=8).run(lambda trial: "naïve 'failure'")
    Driver(http, name="paused").patch(status="paused", budget=50)
    populate_edited(http)


def populate_edited(http):
    """Named outputs and seeds, in studies that have had every kind of change."""

    def outputs(trial):
        return {"cost": (costs := simulate(trial)), "wait": [20 - cost for cost in costs]}

    objectives = [{"output": name, "direction": "minimize"} for name in ("cost", "wait")]
    limited = {
        "kind": "maximize",
        "output": "cost",
        "subject_to": [{"output": "wait", "min": 9}],
        "confirm": 4,
    }
    for name, goal in (("front", {"kind": "pareto", "objectives": objectives}), ("limited", limited)):
        goal = {**goal, "common_random_numbers": True}
        fields = {"outputs": [{"name": "cost", "unit": "EUR"}, "wait"], "baseline": {"x": 12, "y": 0}}
        study = Driver(http, name=name, goal=goal, budget=100, **fields)
        study.run(outputs, count=5, rounds=2)
        table = "x,y,cost,wait,seed\n1,1,2.5,17,5\n1,2,NA,,6\n"
        ok(http.post(f"{study.url}/import", content=table, headers={"Content-Type": "text/csv"}))
        ok(study.post("withdraw", {"results": [1]}))
        added = {"name": "on", "type": "bool"}
        study.patch(
            parameters=[added, *GRID], fill={"on": True}, baseline=None, outputs=["lost", "wait", "cost"]
        )
        ok(study.post("trials", {"points": [{"on": False, "x": 3, "y": 3}]}), 201)
        study.run(outputs, count=5)


def requests_to_repeat(http):
    """Studies with awkward values, made by requests that a client may send again after an upgrade."""
    sent = []

    def send(path, key=None, **body):
        headers = {"Content-Type": "application/json" if "json" in body else "text/csv"}
        request = {"url": path, "headers": headers | ({"Idempotency-Key": key} if key else {}), **body}
        reply = http.post(**request).raise_for_status().json()
        sent.append({"request": request, "reply": reply if key else http.post(**request).json()})
        return reply

    common = {"goal": {"kind": "minimize"}, "budget": 60, "lease_seconds": 10**7}
    shares = {"parameters": SHARES, "constraints": [{"terms": {"a": 1, "b": 1}, "min": 1, "max": 1}]}
    for key, definition in (("a key", {"parameters": AWKWARD}), (None, {"name": "shares", **shares})):
        study = Driver(http, id=send("/v1/studies", key, json=common | definition)["id"])
        study.run(simulate, rounds=2)
        point = send(f"{study.url}/ask", "ask", json={})["trials"][0]["point"]
        send(f"{study.url}/tell", "tell", json={"results": [{"point": point, "outputs": [0.1, -0.0, 1e9]}]})
        rows = [[*point, "output"], *([*point.values(), output / 7] for output in range(9))]
        send(f"{study.url}/import", content="".join(",".join(map(str, row)) + "\n" for row in rows))
    return sent


def everything_shown(http):
    """What a user can read, by path."""
    paths = [f"/v1/designs/{item['id']}" for item in ok(http.get("/v1/designs"))["items"]]
    exports = []
    for study in ok(http.get("/v1/studies"))["items"]:
        lists = (f"/{what}?limit=10000" for what in ("trials", "results", "points", "progress"))
        paths += [f"/v1/studies/{study['id']}{rest}" for rest in ("?wait=100", *lists)]
        exports.append(f"/v1/studies/{study['id']}/export")
    return {path: ok(http.get(path)) for path in paths} | {path: http.get(path).text for path in exports}


def save(file, repeats, shown):
    with closing(sqlite3.connect(file)) as database:
        (revision,) = database.execute("SELECT version_num FROM alembic_version").fetchone()
        database.execute("VACUUM")
        database.execute("PRAGMA journal_mode = DELETE")
        saved = {
            "db": database.serialize(),
            "json": json.dumps({"shown": shown, "repeats": repeats}).encode(),
        }
    for suffix, content in saved.items():
        (FOLDER / f"{revision}.{suffix}.gz").write_bytes(gzip.compress(content, mtime=0))


def main():
    with tempfile.TemporaryDirectory() as folder:
        with Stack(Path(folder)) as stack, httpx.Client(base_url=stack.url, timeout=120) as http:
            populate(http)
            repeats, shown = requests_to_repeat(http), everything_shown(http)
            stack.api.stop()
        save(Path(folder) / "simtell.db", repeats, shown)


if __name__ == "__main__":
    main()
