"""The loop behind `Study.optimize`, and behind `minimize` and its siblings.

The calling thread asks for as many trials as there are idle jobs. A job simulates, and tells its own result,
so that no result waits on an ask. One more thread renews the leases.
"""

import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, NoReturn

from simtell._connection import as_json, log
from simtell._errors import Conflict, Invalid, SimtellError, StudyFailed, TrialFailed
from simtell._outputs import Bug, Outputs, Replication, Result
from simtell._replies import StudyState, Trial
from simtell._simulators import Simulate, Simulator, SimulatorProcess, takes
from simtell._threads import ThreadWatch

if TYPE_CHECKING:
    from simtell._study import Study

_ASK_SECONDS = 2
_PAUSED_ASK_SECONDS = 30
_PROGRESS_SECONDS = 0.25
# Ctrl-C also reaches the programs that a simulator starts, and their deaths are no failures of the trials.
_INTERRUPT_SECONDS = 0.05
_NOTICES_LOGGED = 20
# One exception may be the fault of its point. So many, at as many trials, are taken for a bug.
_EARLY_BUGS = 3


class Loop:
    """With `raises_bugs`, a simulator that has never worked ends the loop. `adopts_names` is that of `Outputs`."""

    def __init__(
        self,
        study: "Study",
        on_progress: Callable[[StudyState], object] | None,
        worker: str | None = None,
        *,
        raises_bugs: bool = False,
        adopts_names: bool = False,
        reports_every_trial: bool = False,
    ) -> None:
        self._study, self._on_progress = study, on_progress
        self._report_seconds = 0 if reports_every_trial else _PROGRESS_SECONDS
        self._raises_bugs, self._adopts_names = raises_bugs, adopts_names
        self._worker = worker or f"{socket.gethostname()}:{os.getpid()}:{uuid.uuid4().hex[:6]}"
        self._held: set[str] = set()
        self._untold: dict[str, Result] = {}
        self._unfinished: dict[str, list[Replication]] = {}
        self._early_bugs: list[tuple[Trial, Bug]] = []
        self._idle: list[Simulate] = []
        self._returning: SimpleQueue[Simulate | BaseException] = SimpleQueue()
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
        elif state.status == "finished":
            log.warning(
                "%s has finished already, so the simulator was not called and this is the earlier answer. "
                "If the simulator has changed, use a new name. To go on, raise the budget or tighten the tolerance.",
                "The study" if state.name is None else f"The study {state.name!r}",
            )
        elif state.status != "failed":
            self._run_jobs(simulate, state, jobs, processes)
        return self._final_state()

    def _run_jobs(self, simulate: Simulate, state: StudyState, jobs: int, processes: bool) -> None:
        self._is_per_seed = takes(simulate, 2) and not takes(simulate, 1)
        if self._is_per_seed and state.goal.get("effort") == "time":
            raise SimtellError(
                "A study that counts in time needs `simulate(trial)`, which can read `trial.time`."
            )
        self._outputs = Outputs(self._study, state, self._notice, self._adopts_names)
        self._has_worked = state.trial_counts.done > 0
        self._watch = ThreadWatch(self._notice).trial if jobs > 1 and not processes else nullcontext
        simulator = Simulator(simulate, keep_names=self._is_per_seed or bool(state.outputs))
        with ExitStack() as cleanup:
            for _ in range(jobs):
                if processes:
                    self._idle.append(process := SimulatorProcess(simulator))
                    cleanup.callback(process.kill)
                else:
                    self._idle.append(simulator)
            self._run_with_leases(state.lease_seconds, in_threads=processes or jobs > 1)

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
            self._collect_jobs(block=has_ended or not self._idle or len(self._early_bugs) >= _EARLY_BUGS)
            self._report_news()
            is_alone = len(self._idle) == jobs
            if self._has_worked:
                self._tell_early_bugs()
            if len(self._early_bugs) >= _EARLY_BUGS:
                if is_alone:
                    self._raise_early_bug()
                continue
            if has_ended or not self._idle:
                continue
            wait = _PAUSED_ASK_SECONDS if detail and is_alone else _ASK_SECONDS
            reply = self._study.ask(min(len(self._idle), 1000), wait=wait, worker=self._worker)
            has_ended = reply.status in ("finished", "failed")
            if self._early_bugs and is_alone and not reply.trials:
                self._raise_early_bug()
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
                elif result := self._result(self._idle[0], trial):
                    self._tell(trial, result)

    def _collect_jobs(self, block: bool) -> None:
        with suppress(Empty):
            while True:
                returned = self._returning.get(block, _PROGRESS_SECONDS)
                if isinstance(returned, BaseException):
                    raise returned
                self._idle.append(returned)
                block = False

    def _job(self, simulator: Simulate, trial: Trial) -> None:
        try:
            with self._watch():
                result = self._result(simulator, trial)
            if result and not ("error" in result and self._stopping.wait(_INTERRUPT_SECONDS)):
                self._tell(trial, result)
            self._returning.put(simulator)
        except BaseException as error:
            self._returning.put(error)

    def _result(self, simulator: Simulate, trial: Trial) -> Result | None:
        """None if there is nothing to tell now."""
        try:
            if self._is_per_seed:
                return self._replicate(simulator, trial)
            return self._outputs.batch(simulator(trial)) or {"outputs": []}
        except TrialFailed as failure:
            self._unfinished.pop(trial.id, None)
            if not (isinstance(failure, Bug) and self._raises_bugs and not self._has_worked):
                return {"error": str(failure)}
            # It is not told yet, so that a slip in the code costs a named study neither budget nor points.
            self._notice_failure(trial, str(failure))
            self._early_bugs.append((trial, failure))
            return None

    def _replicate(self, simulator: Simulate, trial: Trial) -> Result | None:
        outputs = self._unfinished[trial.id] = []
        for seed in trial.replication_seeds():
            returned = simulator(dict(trial.point), seed)
            if self._stopping.is_set():
                return None
            outputs.append(self._outputs.replication(returned))
            self._has_worked = True
        return {"outputs": outputs}

    def _tell_early_bugs(self) -> None:
        while self._early_bugs:
            trial, bug = self._early_bugs.pop(0)
            self._tell(trial, {"error": str(bug)})

    def _raise_early_bug(self) -> NoReturn:
        trial, bug = self._early_bugs[0]
        error = bug.__cause__ or SimtellError(str(bug))
        error.add_note(
            f"The simulator failed at {trial.point}, and has not worked anywhere yet. "
            "If some points are expected to fail, raise simtell.TrialFailed there."
        )
        raise error

    def _tell(self, trial: Trial, result: Result) -> None:
        self._untold[trial.id] = told = {**result, "trial": trial.id}
        self._unfinished.pop(trial.id, None)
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
            self._notice_failure(trial, error)
        elif "time" not in result and 0 < (told_count := _replications(result)) < trial.replications:
            self._notice(
                "short",
                f"A trial asked for {trial.replications} replications and got {told_count}. "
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
        study = self._study._hurried()
        for trial_id, outputs in self._unfinished.copy().items():
            if outputs:
                self._untold.setdefault(trial_id, {"outputs": outputs[:], "trial": trial_id})
        try:
            for trial_id, result in self._untold.copy().items():
                with suppress(Conflict, Invalid):
                    study.tell([result])
                self._untold.pop(trial_id, None)
            for trial in study.trials("running"):
                if trial.worker == self._worker:
                    with suppress(Conflict):
                        study.release(trial.id)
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

    def _notice_failure(self, trial: Trial, error: str) -> None:
        self._notice(error.partition("\n")[0], f"A trial failed at {trial.point}. {error}")

    def _notice(self, kind: str, message: str) -> None:
        """Each kind is logged once, so that a broken simulator does not flood the terminal."""
        if kind not in self._noticed and len(self._noticed) < _NOTICES_LOGGED:
            self._noticed.add(kind)
            log.warning("%s", message)

    def _report_news(self) -> None:
        if (
            self._on_progress
            and self._has_news
            and time.monotonic() - self._reported_at >= self._report_seconds
        ):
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


def _replications(result: Result) -> int:
    """Of raw outputs, in any of their forms."""
    outputs = result.get("outputs") or []
    if isinstance(outputs, dict):
        return max(len(column) if isinstance(column, list) else 1 for column in outputs.values())
    return len(outputs)
