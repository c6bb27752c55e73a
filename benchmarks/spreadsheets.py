"""Importing and exporting a large file over HTTP."""

import argparse
import io
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import openpyxl

from benchmarks.stack import Postgres, Stack
from simtell_app.api.spreadsheets import XLSX

_NAMES = ["s", "gap", "output"]
_STUDY = {
    "parameters": [{"name": name, "type": "int", "low": 0, "high": 999} for name in _NAMES[:2]],
    "goal": {"kind": "metamodel"},
}
Rows = list[tuple[int, int, float]]


def _rows(count: int, per_point: int) -> Rows:
    outputs = np.random.default_rng(0).normal(100, 5, count).tolist()
    return [(*divmod(index // per_point, 1000), output) for index, output in enumerate(outputs)]


def _csv(rows: Rows) -> str:
    return "".join(",".join(map(str, row)) + "\r\n" for row in [_NAMES, *rows])


def _workbook(rows: Rows) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [_NAMES, *rows]:
        sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def _cpu_seconds(stack: Stack) -> float:
    """Of the API and the database, without the workers."""
    processes = [stack.api.family()[0], *(stack.postgres.family() if stack.postgres else [])]
    return sum(sum(process.cpu_times()[:4]) for process in processes)


def _seconds(stack: Stack, path: str, content: bytes | None = None, media_type: str = "") -> str:
    started, cpu = time.perf_counter(), _cpu_seconds(stack)
    method, headers = "GET" if content is None else "POST", {"Content-Type": media_type}
    httpx.request(method, stack.url + path, content=content, headers=headers, timeout=600).raise_for_status()
    return f"{time.perf_counter() - started:.1f} ({_cpu_seconds(stack) - cpu:.1f})"


def _measure(stack: Stack, http: httpx.Client, count: int) -> None:
    grouped, distinct = _rows(count, 10), _rows(count, 1)
    european = _csv(grouped).translate(str.maketrans(",.", ";,")).encode("utf-16")
    cases = [
        ("CSV, 10 rows a point", _csv(grouped).encode(), "text/csv"),
        ("The same in UTF-16, with decimal commas", european, "text/csv"),
        ("The same as .xlsx", _workbook(grouped), XLSX),
        ("CSV, every row another point", _csv(distinct).encode(), "text/csv"),
    ]
    print(f"| {count:,} rows | Import, s (CPU) | Export, s (CPU) |\n| --- | --- | --- |")
    for name, content, media_type in cases:
        path = "/v1/studies/" + http.post("/v1/studies", json=_STUDY).raise_for_status().json()["id"]
        stored = _seconds(stack, f"{path}/import", content, media_type)
        exported = _seconds(stack, f"{path}/export")
        assert http.get(path).json()["replications_used"] == count
        http.delete(path).raise_for_status()
        print(f"| {name} | {stored} | {exported} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--postgres", action="store_true", help="on Postgres and Celery, in place of SQLite")
    arguments = parser.parse_args()
    postgres = Postgres() if arguments.postgres else None
    try:
        with (
            tempfile.TemporaryDirectory() as folder,
            Stack(Path(folder), postgres and postgres.start()) as stack,
            httpx.Client(base_url=stack.url, timeout=600) as http,
        ):
            _measure(stack, http, arguments.rows)
    finally:
        if postgres is not None:
            postgres.remove()


if __name__ == "__main__":
    main()
