"""One solver on one problem with one seed, and the files that keep such runs."""

import csv
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from benchmarks.optimizer import judge
from benchmarks.optimizer.problems.box import Point
from benchmarks.optimizer.problems.case import Case

RECORDS = Path(__file__).parent / "records"


@dataclass(frozen=True)
class Job:
    """Without a `budget` the study has its tolerance, and runs to its stop. A `batch` of None is adaptive."""

    problem: str
    seed: int
    budget: int | None = None
    batch: int | None = None
    shared_seeds: bool = False
    in_flight: int = 1


@dataclass(frozen=True)
class Run:
    """`score` is as `judge.score` gives it. `seconds` is the processor time of planning alone."""

    stop: str
    wrong: bool
    score: float | None
    feasible: bool
    replications: int
    trials: int
    points: int
    seconds: float


def judged(
    case: Case,
    stop: str,
    answer: Sequence[Point],
    *,
    replications: int,
    trials: int,
    points: int,
    seconds: float,
) -> Run:
    score, feasible = judge.score(case, answer)
    rounded = None if score is None else float(f"{score:.9g}")
    wrong = judge.is_wrong(case, stop, answer)
    return Run(stop, wrong, rounded, feasible, replications, trials, points, round(seconds, 3))


class Record:
    """The runs of one solver, in a CSV file that grows by a line a run, so that a benchmark can resume."""

    def __init__(self, name: str, folder: Path = RECORDS) -> None:
        self.path = folder / f"{name}.csv"

    def read(self) -> dict[Job, Run]:
        if not self.path.exists():
            return {}
        with self.path.open(newline="") as file:
            rows = list(csv.DictReader(file))
        return {Job(**self._parsed(Job, row)): Run(**self._parsed(Run, row)) for row in rows}

    def add(self, job: Job, run: Run) -> None:
        row = asdict(job) | asdict(run)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            if not file.tell():
                writer.writerow(row)
            writer.writerow(int(value) if isinstance(value, bool) else value for value in row.values())

    @staticmethod
    def _parsed(kind: type, row: dict[str, str]) -> dict:
        def value(text: str, type_: object) -> object:
            if type_ is str:
                return text
            return text == "1" if type_ is bool else json.loads(text or "null")

        return {field.name: value(row[field.name], field.type) for field in fields(kind)}
