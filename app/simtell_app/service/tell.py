"""Storing results: all of a request's or none, and each trial's once."""

from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, and_, bindparam, select

from simtell_app.schemas.errors import Conflict, Invalid, Refusal
from simtell_app.schemas.results import Outside, Result, TellReply, TellRequest
from simtell_app.service import result_log
from simtell_app.service.definitions import terms_of
from simtell_app.service.failures import count_outcome, retry_or_give_up
from simtell_app.service.layout import Entry, Values, layout_of, unpack_seeds
from simtell_app.service.replays import Replay
from simtell_app.service.told_forms import Expected, record_of
from simtell_app.service.trial_queue import ORDER_COLUMNS, order_of
from simtell_app.store.database import Database
from simtell_app.store.prepared import Lookup, Prepared
from simtell_app.store.study_rows import StudyRow, find_study, save_study
from simtell_app.store.tables import results, trials

TrialRow = Row[*tuple[Any, ...]]
Fresh = list[tuple[Entry, TrialRow | None]]

# By id alone: given the study as well, SQLite may choose to scan all its trials.
_TRIALS = Lookup(
    select(
        *ORDER_COLUMNS,
        *(trials.c[name] for name in ("id", "study", "number", "status", "handouts", "result", "outdated")),
    ),
    trials.c.id,
)
_RESULT = select(*result_log.ENTRY_COLUMNS, results.c.withdrawn).where(
    and_(results.c.study == bindparam("study"), results.c.number == bindparam("number"))
)
_CLOSE = Prepared(trials.update().where(trials.c.id == bindparam("trial")).values(available_at=None))


@dataclass(frozen=True)
class Tell:
    request: TellRequest
    replay: Replay[TellReply]
    outside: Outside = "refuse"


@dataclass(frozen=True)
class Told:
    """An answer for each tell.

    It `leaves_idle` a study whose last pending trial it closed. Planning then need not wait for the next ask, which
    is on its way, or never comes if the budget is spent.
    It `concerns_asks` that wait if it closed a trial, unless a plan is already on its way to them. They notice a
    warm start by themselves, a little later.
    """

    study_id: str
    answers: list[TellReply | Refusal]
    leaves_idle: bool
    concerns_asks: bool


def store_tells(database: Database, reference: str, tells: Sequence[Tell]) -> Told:
    """In one transaction, as if they had come one after another: one that is refused leaves the others be."""
    with database.write() as connection:
        study = find_study(connection, reference, lock=True)
        intake = _Intake(connection, study, [result for tell in tells for result in tell.request.results])
        answers = [intake.answer(tell) for tell in tells]
        if intake.fresh:
            _store(connection, study, intake.fresh)
    closed = any(trial is not None for _, trial in intake.fresh)
    concerns_asks = closed and study.status != "paused" and (study.trials_queued > 0 or not study.demand)
    return Told(study.id, answers, closed and not study.trials_pending, concerns_asks)


class _Intake:
    """Gathers as `fresh` the results that are neither refused nor duplicates, each with its trial."""

    def __init__(self, connection: Connection, study: StudyRow, expected: Sequence[Result]) -> None:
        self._connection = connection
        self._scope = f"tell {study.id}"
        self._terms, self._layout = terms_of(study.definition), layout_of(study)
        self._expected = Expected.now(self._terms.definition)
        found = _TRIALS.rows(connection, [result.trial for result in expected if result.trial is not None])
        self._trials = {trial.id: trial for trial in found if trial.study == study.number}
        self._first_told: dict[str, Entry] = {}
        self.fresh: Fresh = []

    def answer(self, tell: Tell) -> TellReply | Refusal:
        told = tell.request.results
        try:
            if earlier := tell.replay.find(self._connection, self._scope):
                return earlier
            fresh, skipped = self._new_entries(told, tell.outside)
        except (Invalid, Conflict) as refusal:
            return refusal
        self.fresh += fresh
        self._first_told |= {trial.id: entry for entry, trial in fresh if trial is not None}
        reply = TellReply(
            accepted=len(fresh),
            duplicates=len(told) - len(fresh) - skipped,
            skipped=skipped if tell.outside == "skip" else None,
        )
        return tell.replay.store(self._connection, self._scope, reply)

    def _new_entries(self, told: Sequence[Result], outside: Outside) -> tuple[Fresh, int]:
        """With the number of points that were skipped."""
        warm_starts = {
            f"/results/{index}/point": result.point
            for index, result in enumerate(told)
            if result.point is not None
        }
        admitted = self._terms.codec.admit(warm_starts, outside) if warm_starts else []
        warm_values = iter(admitted)
        first_told = ChainMap({}, self._first_told)
        fresh: Fresh = []
        for index, result in enumerate(told):
            try:
                if result.trial is None:
                    if (values := next(warm_values)) is not None:
                        fresh.append((self._warm_start(result, values), None))
                elif entry := self._first_result(result, result.trial, first_told):
                    first_told[result.trial] = entry
                    fresh.append((entry, self._trials[result.trial]))
            except Invalid as fault:
                raise Invalid(f"/results/{index}{fault.pointer}", fault.detail) from None
            except Conflict as conflict:
                raise Conflict(f"/results/{index}: {conflict}") from None
        return fresh, admitted.count(None)

    def _warm_start(self, result: Result, values: Values) -> Entry:
        return self._layout.pack(record_of(result, values, self._terms.definition, self._expected))

    def _first_result(self, result: Result, trial_id: str, first_told: ChainMap[str, Entry]) -> Entry | None:
        """None for a duplicate. A trial whose result is withdrawn takes another."""
        trial = self._trials.get(trial_id)
        if trial is None:
            raise Invalid("/trial", f"This study has no trial {trial_id!r}. Use an id that ask gave.")
        first, is_withdrawn = first_told.get(trial_id), False
        if first is None and trial.result is not None:
            place = {"study": trial.study, "number": trial.result}
            *stored, is_withdrawn = self._connection.execute(_RESULT, place).one()
            first = Entry(*stored)
        # The study may have been edited between a tell and its retry.
        if first is not None and self._repeats(result, trial, first):
            return None
        entry = self._entry(result, trial, in_any_form=trial.outdated)
        if first is None or is_withdrawn:
            return entry
        if trial.handouts < 2:
            raise Conflict(
                f"Trial {trial_id} already has a different result, so nothing was stored. To correct it, "
                f'POST …/withdraw with {{"trials": ["{trial_id}"]}} and tell it again. '
                "To add these outputs, tell them with the point in place of the trial."
            )
        return None

    def _repeats(self, result: Result, trial: TrialRow, first: Entry) -> bool:
        try:
            return self._entry(result, trial, in_any_form=True) == first
        except Invalid:
            return False

    def _entry(self, result: Result, trial: TrialRow, *, in_any_form: bool) -> Entry:
        definition = self._terms.definition
        expected = Expected.ever(definition, self._layout.slots) if in_any_form else self._expected
        record = record_of(result, (), definition, expected)
        if trial.seeds and record.seeds is None:
            record = record._replace(seeds=unpack_seeds(trial.seeds))
        if trial.time is not None and record.time is None:
            # Each output is one of `replications` equal batches of the trial's time.
            record = record._replace(time=trial.time * (result.replications / trial.replications))
        return self._layout.pack(record, trial.point, trial.stream)


def _store(connection: Connection, study: StudyRow, fresh: Fresh) -> None:
    closed, failed = [], []
    for number, (entry, trial) in enumerate(fresh, start=study.next_result):
        if trial is None:
            continue
        study.trials_queued -= trial.status == "queued"
        study.trials_running -= trial.status == "running"
        study.trials_done -= trial.status == "done"
        study.trials_failed -= trial.status == "failed"
        if trial.status == "queued":
            study.handed_out += trial.time or trial.replications
        count_outcome(study, entry.error)
        closed.append(
            {"trial": trial.id, "status": "done" if entry.error is None else "failed", "result": number}
        )
        if entry.error is not None:
            failed.append(order_of(trial))
    _CLOSE.run(connection, *closed)
    origins = [None if trial is None else (trial.number, trial.replications) for _, trial in fresh]
    pooled = result_log.append(connection, study, [entry for entry, _ in fresh], origins)
    retry_or_give_up(connection, study, failed, pooled)
    save_study(connection, study)
