"""A whole study in one call, with no server to start."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from simtell._connection import log
from simtell._definition import Parameters, define
from simtell._errors import Conflict
from simtell._format import listing
from simtell._frames import BOOKKEEPING, is_dataframe, numeric_columns
from simtell._outputs import add_outputs
from simtell._progress import OnProgress
from simtell._result import Result
from simtell._resuming import CannotEdit, note_changes, open_study, redefine
from simtell._run import Run, as_replication
from simtell._session import Session
from simtell._simulators import Simulate
from simtell._study import Outside, Study

if TYPE_CHECKING:
    from pandas import DataFrame

Json = Mapping[str, Any]


class Options(TypedDict, total=False):
    """What every call takes. `minimize` explains them."""

    budget: int | None
    seed: int | None
    name: str | None
    constraints: str | Sequence[str | Json]
    outputs: Sequence[str | Json] | Mapping[str, str | None] | None
    replications: int | None
    max_replications: int | None
    deterministic: bool
    common_random_numbers: bool
    warm_start: Result | DataFrame | Iterable[Json] | str | os.PathLike[str] | None
    outside: Outside | None
    fill: Json | None
    jobs: int
    processes: bool
    progress: bool | OnProgress


class SearchOptions(Options, total=False):
    subject_to: Json | Sequence[Json]
    baseline: Json | None
    confidence: float
    initial_points: int | None


class OptimizeOptions(SearchOptions, total=False):
    output: str | None
    tolerance: float | None
    confirm: int | None
    method: Literal["auto", "kn", "gmia", "mr-gmia"]


class ParetoOptions(SearchOptions, total=False):
    tolerance: Mapping[str, float] | None


class MetamodelOptions(Options, total=False):
    output: str | None
    tolerance: float | None
    criterion: Literal["imse", "integral"]
    weight: Json
    model: Json | None


def minimize(simulate: Simulate, parameters: Parameters, **options: Unpack[OptimizeOptions]) -> Result:
    """Find the point with the lowest mean output. Give a `tolerance`, a `budget` or both.

    It needs no server, and uses the one at `SIMTELL_URL` if that is set. Ctrl-C gives the answer so far.

    Parameters
    ----------
    simulate : `simulate(point, seed)` runs one replication, and gives a number or a dict of named outputs.
        It may raise `TrialFailed` for a point that cannot be run.
    parameters : For each name a `range` (whole numbers), a `(low, high)` tuple (continuous), a list (choices),
        or the API's own description of a parameter.
    output : The objective, if there are several outputs.
    tolerance : The smallest difference in the objective that matters. The search stops once it is `confidence`
        (0.95) sure that no point is better by more.
    budget : The most replications to run.
    subject_to : Limits on the means of outputs, such as `[{"output": "wait", "max": 15, "tolerance": 1}]`.
    constraints : Conditions on the parameters, such as `["agents * shift <= 240"]`.
    baseline : A point to compare the answer with, such as today's setting.
    confirm : At the end, run the best point and the baseline this many more times each, on fresh seeds.
    outputs : The outputs to keep, as names or as `{name: unit}`. By default the simulator's results name them.
    jobs : How many trials to simulate at once, in threads, or with `processes=True` in processes.
    seed : Makes a study with one job repeatable.
    name : Keeps the study in this machine's database, so that the same call goes on with it later. Edited arguments
        are taken up; `fill` gives the value that an added parameter had in the earlier runs.
    warm_start : Earlier results: a `Result`, a DataFrame, a CSV or .xlsx file, or a list that `Study.tell` takes.
        `outside` says what becomes of points outside the space.
    replications, max_replications : The smallest and largest batch at one point, by default 1 and 50.
        `replications` alone fixes the batch.
    common_random_numbers : Whether different points share seeds, as they do by default.
    deterministic : The simulator has no noise, so no point is run twice.
    progress : False shows none. A function takes its place, and is called with the study's state as trials end.

    Any other field of the API's goal, such as `method`, can be given too.
    """
    return _study("minimize", simulate, parameters, dict(options))


def maximize(simulate: Simulate, parameters: Parameters, **options: Unpack[OptimizeOptions]) -> Result:
    """Find the point with the highest mean output. It takes what `minimize` does."""
    return _study("maximize", simulate, parameters, dict(options))


def pareto(
    simulate: Simulate,
    parameters: Parameters,
    objectives: Mapping[str, str] | Sequence[Json],
    **options: Unpack[ParetoOptions],
) -> Result:
    """Find the trade-off between two to four outputs, as the result's `front`.

    `objectives` is such as `{"cost": "minimize", "served": "maximize"}`, and `tolerance` has a number for each of
    these names. The API's list of objectives works too. The other options are those of `minimize`.
    """
    return _study("pareto", simulate, parameters, {**options, "objectives": objectives})


def metamodel(
    simulate: Simulate | None, parameters: Parameters, **options: Unpack[MetamodelOptions]
) -> Result:
    """Learn every output over the whole space, on a `budget`, for the result's `predict`.

    Trials are planned for `output`, by default the first. With None for `simulate`, it learns from `warm_start`
    alone. The other options are those of `minimize`, but seeds are not shared by default: that helps to compare
    points, and does not help to predict them.
    """
    if simulate is None and options.get("warm_start") is None and options.get("name") is None:
        raise TypeError("Give a simulator, or earlier results as `warm_start`.")
    if simulate is not None and options.get("budget") is None:
        raise TypeError("A metamodel needs a `budget`: the number of replications to run.")
    return _study("metamodel", simulate, parameters, dict(options))


def _study(kind: str, simulate: Simulate | None, parameters: Parameters, options: dict[str, Any]) -> Result:
    replicate = None if simulate is None and kind == "metamodel" else as_replication(simulate)  # type: ignore[arg-type]
    jobs, processes = options.pop("jobs", 1), options.pop("processes", False)
    progress, fill = options.pop("progress", True), options.pop("fill", None)
    warm_start, outside = options.pop("warm_start", None), options.pop("outside", None)
    definition = define(kind, parameters, options)
    adopts_names = not options.get("outputs")
    session = Session(is_kept="name" in definition)
    with session.awake():
        study = _open(session, definition, fill, adopts_names)
        if warm_start is not None:
            _start_warm(study, warm_start, outside, adopts_names)
        run = Run(session, study, replicate, jobs, processes, progress, adopts_names)
        return run.to_the_end(definition.get("budget"))


def _open(session: Session, definition: dict[str, Any], fill: Json | None, adopts_names: bool) -> Study:
    try:
        study, _ = open_study(session.client, definition)
    except CannotEdit as refusal:
        fields = listing([pointer.lstrip("/") for pointer in refusal.fields])
        detail = (
            f"A study named {definition['name']!r} exists, and its {fields} cannot change. Use a new name."
        )
        raise Conflict({**refusal.problem, "detail": detail}) from None
    session.adopt(study)
    if "name" not in definition:
        return study
    state = study.read(wait=0)
    if adopts_names and state.outputs:
        # The simulator has named more outputs than the arguments do.
        names = [output["name"] for output in state.outputs]
        added = [name for name in definition.get("outputs", ()) if name not in names]
        objective = {} if "objectives" in definition["goal"] else {"output": state.goal.get("output")}
        goal = {**objective, **definition["goal"]}
        definition = {**definition, "outputs": [*state.outputs, *added], "goal": goal}
    note_changes(redefine(study, definition, fill), "the arguments")
    return study


def _start_warm(study: Study, results: Any, outside: Outside | None, adopts_names: bool) -> None:
    if isinstance(results, Result):
        if adopts_names:
            _name_outputs(study, [output["name"] for output in results.outputs or ()])
        results.study.export_file(exported := io.BytesIO())
        results = io.BytesIO(exported.getvalue())
    if is_dataframe(results) or isinstance(results, str | os.PathLike | io.BytesIO):
        if adopts_names and is_dataframe(results):
            _name_outputs(study, [name for name in numeric_columns(results) if name not in BOOKKEEPING])
        # An import knows the files that the study has, so a named study does not count them again.
        for warning in study.import_file(results, outside=outside).warnings:
            log.warning("%s", warning)
    elif study.read(wait=0).replications_used:
        log.warning("The study has results already, so the warm start is not told again.")
    elif results := list(results):
        if adopts_names:
            _name_outputs(study, [name for result in results for name in _names_in(result)])
        study.tell(results, outside=outside)


def _names_in(result: Json) -> Iterable[str]:
    told = result.get("outputs", result.get("mean"))
    rows = told if isinstance(told, list) else [told]
    return [name for row in rows if isinstance(row, Mapping) for name in row]


def _name_outputs(study: Study, found: list[str]) -> None:
    """As the simulator's first result would."""
    state = study.read(wait=0)
    known = [each["name"] for each in [*state.parameters, *(state.outputs or ())]]
    new = [name for name in dict.fromkeys(found) if name not in known]
    has_objective = state.outputs or len(new) == 1 or state.goal["kind"] == "metamodel"
    if new and has_objective and "output" not in found:
        add_outputs(study, state, new)
