"""Simtell's side of the benchmark: the working tree's code, or another revision's."""

import importlib
import io
import subprocess
import sys
import tarfile
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.optimizer.problems.case import VALUE, Case
from benchmarks.optimizer.runs import Job, Run, judged
from simtell_app.problems.problem import Problem

ROOT = Path(__file__).parents[2]
METHODS = ("auto", "gmia", "mr-gmia", "kn")
LARGEST_BATCH, CUT_OFF = 100, 30_000


def simulator_of(problem: Problem) -> Callable[..., Any]:
    return lambda point, trial, rng: problem.simulate(point, trial.replications, rng)


def unpacked(revision: str) -> Path:
    """`revision` is a folder that holds a checkout, or anything that names a commit to git."""
    if Path(revision).is_dir():
        return Path(revision).resolve()

    def git(*arguments: str) -> bytes:
        return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout

    commit = git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}").decode().strip()
    folder = ROOT / "benchmarks" / "results" / commit
    if not folder.exists():
        partial = folder.with_suffix(".partial")
        with tarfile.open(fileobj=io.BytesIO(git("archive", commit))) as archive:
            archive.extractall(partial, filter="data")
        partial.rename(folder)
    return folder


@cache
def _local_study(checkout: Path | None) -> Any:
    """The module `local_study`. After another checkout's is loaded, this process imports that checkout's product."""
    if checkout is None:
        return importlib.import_module("benchmarks.local_study")
    for name in [name for name in sys.modules if name.partition(".")[0] == "simtell_app"]:
        del sys.modules[name]
    sys.path[:0] = [str(checkout / folder) for folder in ("", "app", "benchmarks")]
    return importlib.import_module("local_study")


def definition_of(case: Case, job: Job, method: str = "auto") -> dict[str, Any]:
    study, goal = {**case.study, "seed": job.seed}, dict(case.study["goal"])
    if method != "auto":
        goal["method"] = method
    if job.shared_seeds:
        goal["common_random_numbers"] = True
    study |= (
        {"replications": job.batch} if job.batch else {"replications": 1, "max_replications": LARGEST_BATCH}
    )
    if job.budget is not None:
        study["budget"] = job.budget
        goal = _without_tolerances(goal)
    return {**study, "goal": goal}


def _without_tolerances(part: Any) -> Any:
    if isinstance(part, list):
        return [_without_tolerances(item) for item in part]
    if isinstance(part, dict):
        return {key: _without_tolerances(value) for key, value in part.items() if key != "tolerance"}
    return part


def _for_first_release(study: Mapping[str, Any]) -> dict[str, Any]:
    """What its user would have written: 101 levels for a real number, 0 and 1 for a flag, and no baseline."""

    def older(parameter: Mapping[str, Any]) -> dict[str, Any]:
        if parameter["type"] == "bool":
            return {"name": parameter["name"], "type": "categorical", "values": [0, 1]}
        unknown = "log" if parameter["type"] == "int" else "continuous"
        return {key: value for key, value in parameter.items() if key != unknown}

    kept = {key: value for key, value in study.items() if key != "baseline"}
    return {**kept, "parameters": [older(parameter) for parameter in study["parameters"]]}


def new_study(definition: Mapping[str, Any], checkout: Path | None = None) -> Any:
    module = _local_study(checkout)
    is_first_release = "baseline" not in module.StudyDefinition.model_fields
    return module.LocalStudy(_for_first_release(definition) if is_first_release else definition)


def simulator_for(case: Case) -> Callable[..., Any]:
    def simulate(point: Mapping[str, Any], trial: Any, rng: Any) -> Any:
        outputs = case.run(point, trial.replications, rng, getattr(trial, "seeds", None))
        return outputs if "outputs" in case.study else outputs[VALUE]

    return simulate


def run_simtell(
    case: Case, job: Job, method: str = "auto", *, cut_off: int = CUT_OFF, checkout: Path | None = None
) -> Run:
    """A run without a budget is given up at `cut_off` replications. With no `best`, its answer is `closest`."""
    study = new_study(definition_of(case, job, method), checkout)
    study.run(
        simulator_for(case),
        in_flight=job.in_flight,
        until=lambda study: study.stop is not None or (not job.budget and study.replications_used >= cut_off),
    )
    verdict = study.verdict
    chosen = verdict.front if case.is_trade_off else [verdict.best or getattr(verdict, "closest", None)]
    return judged(
        case,
        study.stop or "cut_off",
        [study.planner.codec.decode(contender.point) for contender in chosen if contender],
        # Trials that are in flight at the stop were paid for.
        replications=study.replications_used + sum(trial.replications for trial in study.running),
        trials=len(study.asked),
        points=len(study.planner.data),
        seconds=sum(study.planning_seconds),
    )
