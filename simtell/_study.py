"""A study on the server."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import EllipsisType
from typing import Any, BinaryIO, Literal

from simtell._connection import JOB_SECONDS, Connection, segment
from simtell._loop import Loop
from simtell._replies import (
    AskReply,
    PointRecord,
    Prediction,
    ProgressRecord,
    StudyState,
    TellReply,
    Trial,
    TrialRecord,
)

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_ZIP_SIGNATURE = b"PK\x03\x04"
_LAST_WORDS_SECONDS = 5


class Study:
    """Get one from `Client.create_study` or `Client.study`. It holds no state: `read` gives that."""

    def __init__(self, connection: Connection, study_id: str, name: str | None) -> None:
        self.id = study_id
        self.name = name
        self._connection = connection
        self._path = f"/v1/studies/{study_id}"

    def optimize(
        self,
        simulate: Callable[[Trial], Any],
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
        simulate : Gives a trial's outputs, one per replication (a list, an array, a lone number), or a dict of
            `n`, `mean` and `variance`. If it raises, or an output is not finite, the trial is told as failed.
        jobs : How many trials to simulate at once. One runs in the calling thread; more run in threads.
        processes : Simulate in `jobs` processes. `simulate` must then be importable from a module or a script.
        on_progress : Called in the calling thread with the state: first, last, and up to four times a second
            as results come in. An exception from it stops the loop as Ctrl-C does.
        worker : This loop's name in the list of trials, which no other running loop may have.

        Raises
        ------
        StudyFailed : The study ended in an error, as when every trial fails.
        """
        hurried = Study(self._connection.retrying_for(_LAST_WORDS_SECONDS), self.id, self.name)
        return Loop(self, hurried, on_progress, worker).run(simulate, jobs, processes)

    def read(self, wait: float = 30) -> StudyState:
        """The answer so far, after at most `wait` seconds for the latest tells to be weighed (`up_to_date`)."""
        return StudyState(**self._connection.call("GET", self._path, query={"wait": wait}, wait=wait))

    def ask(self, count: int = 1, *, wait: float = 30, worker: str | None = None) -> AskReply:
        """Up to `count` trials, as soon as there is one, the study has ended, or `wait` seconds have passed."""
        body = {"count": count, "wait": wait, "worker": worker}
        return AskReply(**self._connection.call("POST", f"{self._path}/ask", body, once=True, wait=wait))

    def tell(self, results: Iterable[Mapping[str, Any]]) -> TellReply:
        """Store all the results or none.

        Each has a `trial` (its id) or a `point`, and then `outputs`, or `n`, `mean` and `variance`, or `error`.
        """
        return TellReply(
            **self._connection.call("POST", f"{self._path}/tell", {"results": results}, once=True)
        )

    def heartbeat(self, trial_id: str) -> Trial:
        """Renew a running trial's lease."""
        return Trial(**self._connection.call("POST", f"{self._path}/trials/{segment(trial_id)}/heartbeat"))

    def release(self, trial_id: str) -> None:
        """End a running trial's lease now, so that the next ask gets the trial."""
        self._connection.send("POST", f"{self._path}/trials/{segment(trial_id)}/release", once=True)

    def predict(self, points: Iterable[Mapping[str, Any]]) -> list[Prediction]:
        """The mean response at each point, in order. Raises `Conflict` while there is too little data."""
        reply = self._connection.call("POST", f"{self._path}/predict", {"points": points}, wait=JOB_SECONDS)
        return [Prediction(**item) for item in reply["predictions"]]

    def update(
        self,
        *,
        budget: float | EllipsisType | None = ...,
        tolerance: float | EllipsisType | None = ...,
        confidence: float | EllipsisType = ...,
    ) -> StudyState:
        """Change what is given; None removes a budget or a tolerance. A finished study given room goes on."""
        goal = _given(tolerance=tolerance, confidence=confidence)
        return self._patch(_given(budget=budget, goal=goal or ...))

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
        self, status: Literal["queued", "running", "done", "failed"] | None = None
    ) -> list[TrialRecord]:
        """In the order they were planned."""
        return [TrialRecord(**item) for item in self._connection.items(f"{self._path}/trials", status=status)]

    def points(self) -> list[PointRecord]:
        """The results pooled by point."""
        return [PointRecord(**item) for item in self._connection.items(f"{self._path}/points")]

    def progress(self) -> list[ProgressRecord]:
        """How the answer has moved."""
        return [ProgressRecord(**item) for item in self._connection.items(f"{self._path}/progress")]

    def import_file(
        self,
        file: str | os.PathLike[str] | BinaryIO,
        *,
        output: str | None = None,
        decimal: Literal["point", "comma"] | None = None,
        sheet: str | None = None,
        force: bool = False,
    ) -> TellReply:
        """Store a CSV or .xlsx file as a warm start, whole or not at all. The reply counts rows.

        `output` names the column of outputs. A file that the study has already is not counted, unless by `force`.
        """
        content = Path(file).read_bytes() if isinstance(file, str | os.PathLike) else file.read()
        response = self._connection.send(
            "POST",
            f"{self._path}/import",
            query={"output": output, "decimal": decimal, "sheet": sheet, "force": force},
            content=content,
            media_type=_XLSX if content.startswith(_ZIP_SIGNATURE) else "text/csv",
            once=True,
            wait=JOB_SECONDS,
        )
        return TellReply(**response.json())

    def export_file(self, file: str | os.PathLike[str] | BinaryIO) -> None:
        """Write the results as CSV, a row per raw output or summary."""
        content = self._connection.send("GET", f"{self._path}/export").content
        if isinstance(file, str | os.PathLike):
            Path(file).write_bytes(content)
        else:
            file.write(content)

    def __repr__(self) -> str:
        return f"<Study {self.name or self.id!r}>"

    def _patch(self, changes: Mapping[str, Any]) -> StudyState:
        return StudyState(**self._connection.call("PATCH", self._path, changes))


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not ...}
