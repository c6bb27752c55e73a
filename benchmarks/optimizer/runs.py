"""One solver on one problem with one seed, and the store that lets a benchmark resume."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from rich.console import Console
from rich.progress import track

RESULTS = Path(__file__).parents[1] / "results"
PEERS = ("gp", "tpe", "dasso")
LABELS = {"gp": "GPSampler", "tpe": "TPESampler", "dasso": "DASSO"}


@dataclass(frozen=True)
class Job:
    """With `to_stop` the study has its tolerance and no budget, and is cut off at `replications`."""

    solver: str
    problem: str
    seed: int
    replications: int
    to_stop: bool = False
    in_flight: int = 1

    @property
    def file_name(self) -> str:
        kind = f"stop{self.in_flight}" if self.to_stop else "budget"
        return f"{self.solver}-{self.problem}-{kind}-{self.replications}-{self.seed}.json"


@dataclass
class Run:
    """`trace` has the replications used and the answer's true distance from the optimum, at each change."""

    trace: list[tuple[int, float]] = field(default_factory=list)
    stop: str | None = None
    replications: int = 0
    points: int = 0
    trials: int = 0
    planning_seconds: float = 0.0

    def note(self, replications: int, distance: float) -> None:
        if not self.trace or self.trace[-1][1] != distance:
            self.trace.append((replications, distance))

    def distance_at(self, replications: float) -> float:
        known = [distance for used, distance in self.trace if used <= replications]
        return known[-1] if known else float("nan")


def execute(job: Job) -> Run:
    if job.solver in PEERS:
        from benchmarks.optimizer.peers import run_peer

        return run_peer(job)
    from benchmarks.optimizer.ours import run_simtell

    return run_simtell(job)


def collect(
    jobs: Sequence[Job], folder: Path, *, redo: Sequence[str] = (), run: bool = True
) -> dict[Job, Run]:
    """Each job's run, from `folder` if it is there and its solver is not in `redo`. Without `run`, only those."""
    folder.mkdir(parents=True, exist_ok=True)
    runs = {
        job: Run(**json.loads((folder / job.file_name).read_text()))
        for job in jobs
        if job.solver not in redo and (folder / job.file_name).exists()
    }
    due = sorted((job for job in jobs if run and job not in runs), key=lambda job: job.seed)
    console = Console(stderr=True)
    for job in track(due, f"{len(due)} runs to do, {len(runs)} stored", console=console):
        result = runs[job] = execute(job)
        partial = folder / f"{job.file_name}.partial"
        partial.write_text(json.dumps(asdict(result)))
        partial.replace(folder / job.file_name)
        console.print(
            f"{job.file_name.removesuffix('.json')}: {result.stop} at {result.replications}, "
            f"distance {result.distance_at(result.replications):.3g}, {result.planning_seconds:.1f} s",
            soft_wrap=True,
        )
    return runs
