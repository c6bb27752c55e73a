"""A study on the server."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any, BinaryIO, Literal

from simtell._connection import JOB_SECONDS, Connection, as_json, segment
from simtell._frames import as_csv, is_dataframe, rows_of
from simtell._loop import Loop
from simtell._replies import (
    AskReply,
    Effects,
    ImportReply,
    PointRecord,
    Prediction,
    ProgressRecord,
    Record,
    Records,
    ResultRecord,
    SelectionReply,
    StudyState,
    TellReply,
    Trial,
    TrialRecord,
)

if TYPE_CHECKING:
    from pandas import DataFrame

Outside = Literal["refuse", "skip", "keep"]
File = str | os.PathLike[str] | BinaryIO

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_ZIP_SIGNATURE = b"PK\x03\x04"
_LAST_WORDS_SECONDS = 5
_STUDY_FIELDS = ("parameters", "constraints", "outputs", "baseline", "fill", "budget", "status")


class Study:
    """Get one from `Client.create_study` or `Client.study`. It holds no state: `read` gives that."""

    def __init__(self, connection: Connection, study_id: str, name: str | None) -> None:
        self.id = study_id
        self.name = name
        self._connection = connection
        self._path = f"/v1/studies/{study_id}"

    def optimize(
        self,
        simulate: Callable[[Trial], Any] | Callable[[dict[str, Any], int], Any],
        *,
        jobs: int = 1,
        processes: bool = False,
        on_progress: Callable[[StudyState], object] | None = None,
        worker: str | None = None,
    ) -> StudyState:
        """Ask, simulate and tell until the study ends, whatever its goal. Gives the final state.

        Leases are renewed and pauses are waited out. On Ctrl-C, finished results are told and unfinished trials
        are given back, so that calling this again goes on at once.

        Parameters
        ----------
        simulate : Either `simulate(point, seed)`, which gives one replication: a number, or a dict of named outputs.
            Or `simulate(trial)`, which gives all of a trial's: a list or an array, a dict of those by name, a list
            of dicts, a DataFrame, or a dict of `n`, `mean` and `variance`.
            If it raises, or an output that the goal uses is not finite, the trial is told as failed.
        jobs : How many trials to simulate at once. One runs in the calling thread; more run in threads.
        processes : Simulate in `jobs` processes. `simulate` must then be importable from a module or a script.
        on_progress : Called in the calling thread with the state: first, last, and up to four times a second
            as results come in. An exception from it stops the loop as Ctrl-C does.
        worker : This loop's name in the list of trials, which no other running loop may have.

        Raises
        ------
        StudyFailed : The study ended in an error, as when every trial fails.
        """
        return Loop(self, on_progress, worker).run(simulate, jobs, processes)

    def read(self, wait: float = 30) -> StudyState:
        """The answer so far, after at most `wait` seconds for the latest tells to be weighed (`up_to_date`)."""
        return StudyState(**self._connection.call("GET", self._path, query={"wait": wait}, wait=wait))

    def ask(self, count: int = 1, *, wait: float = 30, worker: str | None = None) -> AskReply:
        """Up to `count` trials, as soon as there is one, the study has ended, or `wait` seconds have passed."""
        body = {"count": count, "wait": wait, "worker": worker}
        return AskReply(**self._connection.call("POST", f"{self._path}/ask", body, once=True, wait=wait))

    def tell(
        self, results: "Iterable[Mapping[str, Any]] | DataFrame", *, outside: Outside | None = None
    ) -> TellReply:
        """Store all the results or none.

        Each has a `trial` (its id) or a `point`, and then `outputs`, or `n`, `mean` and `variance`, or `error`.
        A DataFrame is a warm start, and is read as `import_file` reads a table.
        `outside` says what becomes of a point outside the ranges or the constraints; the default refuses it.
        """
        if is_dataframe(results):
            return self.import_file(results, outside=outside)
        body, query = {"results": results}, {"outside": outside}
        return TellReply(**self._connection.call("POST", f"{self._path}/tell", body, query=query, once=True))

    def queue(
        self,
        points: "Iterable[Mapping[str, Any]] | DataFrame",
        replications: int | None = None,
        *,
        time: float | None = None,
    ) -> Records[TrialRecord]:
        """Have these points run before the method's own. They are charged to the budget."""
        body = {"points": rows_of(points), "replications": replications, "time": time}
        reply = self._connection.call("POST", f"{self._path}/trials", body, once=True)
        return Records(TrialRecord(**item) for item in reply["trials"])

    def withdraw(
        self, *, trials: Iterable[str] = (), results: Iterable[int] = (), import_id: str | None = None
    ) -> SelectionReply:
        """Stop counting results, given by their trials' ids, their numbers or their import. They stay stored."""
        return self._select("withdraw", trials, results, import_id)

    def restore(
        self, *, trials: Iterable[str] = (), results: Iterable[int] = (), import_id: str | None = None
    ) -> SelectionReply:
        """Count withdrawn results again."""
        return self._select("restore", trials, results, import_id)

    def heartbeat(self, trial_id: str) -> Trial:
        """Renew a running trial's lease."""
        return Trial(**self._connection.call("POST", f"{self._path}/trials/{segment(trial_id)}/heartbeat"))

    def release(self, trial_id: str) -> None:
        """End a running trial's lease now, so that the next ask gets the trial."""
        self._connection.send("POST", f"{self._path}/trials/{segment(trial_id)}/release", once=True)

    def predict(
        self, points: "Iterable[Mapping[str, Any]] | DataFrame", *, output: str | None = None
    ) -> Records[Prediction]:
        """The mean response at each point, in order: of every output, or of `output` alone.

        Raises `Conflict` while there is too little data.
        """
        body, query = {"points": rows_of(points)}, {"output": output}
        reply = self._connection.call("POST", f"{self._path}/predict", body, query=query, wait=JOB_SECONDS)
        return Records(Prediction(**item) for item in reply["predictions"])

    def effects(self, output: str | None = None) -> Effects:
        """How much each parameter matters to `output`, by default the objective."""
        reply = self._connection.call(
            "GET", f"{self._path}/effects", query={"output": output}, wait=JOB_SECONDS
        )
        return Effects(reply)

    def report(self, file: File | None = None, *, brief: bool = False) -> str:
        """The answer as one HTML page that opens offline, which is also written to `file` if that is given.

        A `brief` one is a fragment, with the answer in words and its main plot.
        """
        response = self._connection.send(
            "GET", f"{self._path}/report", query={"brief": brief or None}, wait=JOB_SECONDS
        )
        if file is not None:
            _write(file, response.content)
        return response.text

    def update(
        self,
        *,
        budget: float | EllipsisType | None = ...,
        tolerance: float | EllipsisType | None = ...,
        confidence: float | EllipsisType = ...,
        goal: Mapping[str, Any] | None = None,
        **changes: Any,
    ) -> StudyState:
        """Change what is given, and keep every result. None removes a value. A finished study given room goes on.

        `changes` are `parameters`, `constraints`, `outputs` or `baseline`, each replaced whole, and fields of the
        goal, such as `subject_to`, which may also come together as `goal`. With an added parameter,
        `fill={"name": value}` gives the value that it had in earlier runs.
        """
        changes = _given(budget=budget, tolerance=tolerance, confidence=confidence, **changes)
        own = {field: changes.pop(field) for field in _STUDY_FIELDS if field in changes}
        return self._patch(_given(**own, goal={**(goal or {}), **changes} or ...))

    def pause(self) -> StudyState:
        """Hand out no more trials. Those that are running may still be told."""
        return self._patch({"status": "paused"})

    def resume(self) -> StudyState:
        """Let a paused or failed study go on."""
        return self._patch({"status": "running"})

    def delete(self) -> None:
        """Remove the study and all its data, for good."""
        self._connection.send("DELETE", self._path)

    def trials(
        self, status: Literal["queued", "running", "done", "failed", "dropped"] | None = None
    ) -> Records[TrialRecord]:
        """In the order they were planned."""
        return self._list(TrialRecord, "trials", status=status)

    def results(self, *, withdrawn: bool | None = None) -> Records[ResultRecord]:
        """In the order they were told: all of them, or only those that are or are not `withdrawn`."""
        return self._list(ResultRecord, "results", withdrawn=withdrawn)

    def points(self) -> Records[PointRecord]:
        """The results pooled by point."""
        return self._list(PointRecord, "points")

    def progress(self) -> Records[ProgressRecord]:
        """How the answer has moved."""
        return self._list(ProgressRecord, "progress")

    def import_file(
        self,
        file: "File | DataFrame",
        *,
        output: str | None = None,
        decimal: Literal["point", "comma"] | None = None,
        sheet: str | None = None,
        force: bool = False,
        columns: Mapping[str, str | None] | None = None,
        wide: bool = False,
        outside: Outside | None = None,
        dry_run: bool = False,
    ) -> ImportReply:
        """Store a CSV file, an .xlsx file or a DataFrame as a warm start, whole or not at all.

        Parameters
        ----------
        output : The column of outputs.
        decimal, sheet : For a file that leaves them in doubt.
        force : Count the rows even if the study has this file already.
        columns : The parameter or output that each heading stands for. None ignores a column.
        wide : The columns left over are one replication each.
        outside : What becomes of a row outside the ranges or the constraints. The default refuses the file.
        dry_run : Store nothing, and only say how the file would be read.
        """
        if is_dataframe(file):
            content, decimal = as_csv(file), "point"
        else:
            content = Path(file).read_bytes() if isinstance(file, str | os.PathLike) else file.read()
        query = {"output": output, "decimal": decimal, "sheet": sheet, "force": force, "outside": outside}
        query |= {"columns": as_json(columns) if columns else None}
        query |= {"wide": wide or None, "dry_run": dry_run or None}
        response = self._connection.send(
            "POST",
            f"{self._path}/import",
            query=query,
            content=content,
            media_type=_XLSX if content.startswith(_ZIP_SIGNATURE) else "text/csv",
            once=True,
            wait=JOB_SECONDS,
        )
        return ImportReply(**response.json())

    def export_file(self, file: File, *, all: bool = False) -> None:
        """Write the results as CSV, a row per raw output or summary. `all` adds the failed and the withdrawn."""
        _write(file, self._connection.send("GET", f"{self._path}/export", query={"all": all or None}).content)

    def __repr__(self) -> str:
        return f"<Study {self.name or self.id!r}>"

    def _patch(self, changes: Mapping[str, Any]) -> StudyState:
        return StudyState(**self._connection.call("PATCH", self._path, changes))

    def _list(self, record: type[Record], route: str, **filters: Any) -> Records[Record]:
        return Records(record(**item) for item in self._connection.items(f"{self._path}/{route}", **filters))

    def _select(
        self, route: str, trials: Iterable[str], results: Iterable[int], import_id: str | None
    ) -> SelectionReply:
        body = {"trials": trials, "results": results, "import": import_id}
        return SelectionReply(**self._connection.call("POST", f"{self._path}/{route}", body, once=True))

    def _hurried(self) -> "Study":
        """The same study with little patience for an outage, for use on the way out."""
        return Study(self._connection.retrying_for(_LAST_WORDS_SECONDS), self.id, self.name)


def _write(file: File, content: bytes) -> None:
    if isinstance(file, str | os.PathLike):
        Path(file).write_bytes(content)
    else:
        file.write(content)


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not ...}
