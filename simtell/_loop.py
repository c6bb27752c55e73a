"""The loop behind `Study.optimize`.

The calling thread asks for as many trials as there are idle jobs. A job simulates, and tells its own result,
so that no result waits on an ask. One more thread renews the leases.
"""

import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

from simtell._connection import as_json, log
from simtell._errors import Conflict, Invalid, SimtellError, StudyFailed
from simtell._replies import StudyState, Trial
from simtell._simulators import Result, Simulate, SimulatorProcess, result_of

if TYPE_CHECKING:
    from simtell._study import Study

Simulator = Callable[[Trial], Result]

_ASK_SECONDS = 2
_PAUSED_ASK_SECONDS = 30
_PROGRESS_SECONDS = 0.25
# Ctrl-C also reaches the programs that a simulator starts, and their deaths are no failures of the trials.
_INTERRUPT_SECONDS = 0.05
_NOTICES_LOGGED = 20


class Loop:
    """`hurried` is the same study with little patience for an outage, for use on the way out."""

    def __init__(
        self,
        study: "Study",
        hurried: "Study",
        on_progress: Callable[[StudyState], object] | None,
        worker: str | None,
    ) -> None:
        self._study, self._hurried, self._on_progress = study, hurried, on_progress
        self._worker = worker or f"{socket.gethostname()}:{os.getpid()}:{uuid.uuid4().hex[:6]}"
        self._held: set[str] = set()
        self._untold: dict[str, Result] = {}
        self._idle: list[Simulator] = []
        self._returning: SimpleQueue[Simulator | BaseException] = SimpleQueue()
        self._stopping = threading.Event()
        self._noticed: set[str] = set()
        self._has_news, self._reported_at = False, 0.0

    def run(self, simulate: Simulate, jobs: int, processes: bool) -> StudyState:
        if jobs < 1:
            raise ValueError(f"jobs must be at least 1, not {jobs}.")
        state = self._report(self._study.read(wait=0))
        if state.goal["kind"] == "metamodel" and state.budget is None:
            log.warning(
                "Without a budget this study hands out no trials: it only predicts from what it is told."
            )
        elif state.status not in ("finished", "failed"):
            with ExitStack() as cleanup:
                for _ in range(jobs):
                    if processes:
                        self._idle.append(process := SimulatorProcess(simulate))
                        cleanup.callback(process.kill)
                    else:
                        self._idle.append(partial(result_of, simulate))
                self._run_with_leases(state.lease_seconds, in_threads=processes or jobs > 1)
        return self._final_state()

    def _run_with_leases(self, lease_seconds: float, in_threads: bool) -> None:
        heart = threading.Thread(target=self._renew_leases, args=(lease_seconds / 3,), daemon=True)
        heart.start()
        try:
            self._dispatch(in_threads)
        except BaseException:
            self._stopping.set()
            # A renewal on its way would undo a release.
            heart.join(1)
            self._leave_nothing_behind()
            raise
        self._stopping.set()

    def _dispatch(self, in_threads: bool) -> None:
        jobs, has_ended, detail = len(self._idle), False, None
        while not has_ended or len(self._idle) < jobs:
            self._collect_jobs(block=has_ended or not self._idle)
            self._report_news()
            if has_ended or not self._idle:
                continue
            is_alone = len(self._idle) == jobs
            wait = _PAUSED_ASK_SECONDS if detail and is_alone else _ASK_SECONDS
            reply = self._study.ask(min(len(self._idle), 1000), wait=wait, worker=self._worker)
            has_ended = reply.status in ("finished", "failed")
            if not (has_ended or reply.trials):
                self._has_news = True
                if reply.detail and reply.detail != detail:
                    log.warning("%s", reply.detail)
                elif is_alone and not reply.detail:
                    self._explain_idleness()
            detail = reply.detail
            # After an outage, a trial that is still being simulated here may be handed out again.
            for trial in (trial for trial in reply.trials if trial.id not in self._held):
                self._held.add(trial.id)
                if in_threads:
                    threading.Thread(target=self._job, args=(self._idle.pop(), trial), daemon=True).start()
                else:
                    self._tell(trial, self._idle[0](trial))

    def _collect_jobs(self, block: bool) -> None:
        with suppress(Empty):
            while True:
                returned = self._returning.get(block, _PROGRESS_SECONDS)
                if isinstance(returned, BaseException):
                    raise returned
                self._idle.append(returned)
                block = False

    def _job(self, simulator: Simulator, trial: Trial) -> None:
        try:
            result = simulator(trial)
            if not ("error" in result and self._stopping.wait(_INTERRUPT_SECONDS)):
                self._tell(trial, result)
            self._returning.put(simulator)
        except BaseException as error:
            self._returning.put(error)

    def _tell(self, trial: Trial, result: Result) -> None:
        self._untold[trial.id] = told = {**result, "trial": trial.id}
        try:
            self._study.tell([told])
        except Invalid as refusal:
            if set(result) == {"error"} and isinstance(result["error"], str):
                raise
            self._tell(trial, {"error": f"The simulator's result was refused. {refusal}"})
            return
        except Conflict as refusal:
            log.warning("%s", refusal)
        self._untold.pop(trial.id, None)
        self._held.discard(trial.id)
        self._has_news = True
        if error := result.get("error"):
            self._notice(error.partition("\n")[0], f"A trial failed at {trial.point}. {error}")
        elif "time" not in result and len(outputs := result.get("outputs") or ()) in range(
            1, trial.replications
        ):
            self._notice(
                "short",
                f"A trial asked for {trial.replications} replications and got {len(outputs)}. "
                "The budget is charged for all, so give one output per replication.",
            )

    def _renew_leases(self, every: float) -> None:
        while not self._stopping.wait(every):
            for trial_id in self._held.copy():
                # It may have just been told; any other trouble also meets the tell.
                with suppress(SimtellError):
                    if not self._stopping.is_set():
                        self._study.heartbeat(trial_id)

    def _leave_nothing_behind(self) -> None:
        """Tell what is finished, and give back the rest. The server is asked which: a reply may have been cut off."""
        try:
            for trial_id, result in self._untold.copy().items():
                with suppress(Conflict, Invalid):
                    self._hurried.tell([result])
                self._untold.pop(trial_id, None)
            for trial in self._hurried.trials("running"):
                if trial.worker == self._worker:
                    with suppress(Conflict):
                        self._hurried.release(trial.id)
        except SimtellError as error:
            log.debug("Unfinished trials will be handed out again when their leases end. %s", error)
        finally:
            if untold := list(self._untold.copy().values()):
                log.error(
                    "These results could not be told. Tell them later: %s", as_json({"results": untold})
                )

    def _explain_idleness(self) -> None:
        """Otherwise the leases of a simulator that was killed look like a hang."""
        if "idle" not in self._noticed and (elsewhere := self._study.trials("running")):
            self._notice(
                "idle",
                f"Waiting for trials that other workers hold ({len(elsewhere)}). "
                "Any that is not told is handed out again when its lease ends.",
            )

    def _notice(self, kind: str, message: str) -> None:
        """Each kind is logged once, so that a broken simulator does not flood the terminal."""
        if kind not in self._noticed and len(self._noticed) < _NOTICES_LOGGED:
            self._noticed.add(kind)
            log.warning("%s", message)

    def _report_news(self) -> None:
        if self._on_progress and self._has_news and time.monotonic() - self._reported_at >= _PROGRESS_SECONDS:
            self._has_news = False
            self._report(self._study.read(wait=0))

    def _report(self, state: StudyState) -> StudyState:
        if self._on_progress:
            self._on_progress(state)
        self._reported_at = time.monotonic()
        return state

    def _final_state(self) -> StudyState:
        state = self._study.read(wait=0)
        while not state.up_to_date and state.status != "failed":
            state = self._study.read()
            if not state.up_to_date:
                self._notice("weighing", "Waiting for the server to weigh the last results.")
        self._report(state)
        if state.status == "failed":
            failure = StudyFailed(state)
            failure.add_note("Once the cause is mended, `study.resume()` lets the study go on.")
            if state.budget is not None and state.budget_used >= state.budget:
                failure.add_note("Its budget is spent too: raise it with `study.update(budget=...)`.")
            raise failure
        return state
