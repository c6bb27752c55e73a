"""Storing results: all of a request's or none, and each trial's once."""

from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection, Row, and_, bindparam, select

from simtell_app.schemas.errors import Conflict, Invalid, Refusal
from simtell_app.schemas.results import Result, TellReply, TellRequest
from simtell_app.service import result_log
from simtell_app.service.definitions import terms_of
from simtell_app.service.failures import count_outcome, retry_or_give_up
from simtell_app.service.replays import Replay
from simtell_app.service.result_log import Entry
from simtell_app.store.database import Database, in_chunks
from simtell_app.store.study_rows import StudyRow, find_study, save_study
from simtell_app.store.tables import results, trials
from simtell_app.strategies.base import Proposal

TrialRow = Row[*tuple[Any, ...]]
Fresh = list[tuple[Entry, TrialRow | None]]

# By id alone: given the study as well, SQLite may choose to scan all its trials.
_TRIALS = select(trials).where(trials.c.id.in_(bindparam("ids", expanding=True)))
_RESULT = select(results).where(
    and_(results.c.study == bindparam("study"), results.c.number == bindparam("number"))
)
_CLOSE = trials.update().where(trials.c.id == bindparam("trial")).values(available_at=None)


@dataclass(frozen=True)
class Tell:
    request: TellRequest
    replay: Replay[TellReply]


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
        self._terms = terms_of(study.definition)
        self._trials = {
            trial.id: trial
            for ids in in_chunks([result.trial for result in expected if result.trial is not None])
            for trial in connection.execute(_TRIALS, {"ids": ids})
            if trial.study == study.number
        }
        self._first_told: dict[str, Entry] = {}
        self.fresh: Fresh = []

    def answer(self, tell: Tell) -> TellReply | Refusal:
        try:
            if earlier := tell.replay.find(self._connection, self._scope):
                return earlier
            fresh = self._new_entries(tell.request.results)
        except (Invalid, Conflict) as refusal:
            return refusal
        self.fresh += fresh
        self._first_told |= {trial.id: entry for entry, trial in fresh if trial is not None}
        reply = TellReply(accepted=len(fresh), duplicates=len(tell.request.results) - len(fresh))
        return tell.replay.store(self._connection, self._scope, reply)

    def _new_entries(self, told: Sequence[Result]) -> Fresh:
        definition = self._terms.definition
        warm_starts = {f"/results/{index}/point": result.point for index, result in enumerate(told)}
        warm_codes = iter(
            self._terms.codec.encode({at: point for at, point in warm_starts.items() if point is not None})
        )
        first_told = ChainMap({}, self._first_told)
        fresh: Fresh = []
        for index, result in enumerate(told):
            pointer = f"/results/{index}"
            if result.trial is None:
                fresh.append((result_log.entry_for(result, next(warm_codes), definition, pointer), None))
                continue
            trial = self._trials.get(result.trial)
            if trial is None:
                raise Invalid(
                    f"{pointer}/trial", f"This study has no trial {result.trial!r}. Use an id that ask gave."
                )
            entry = _with_trial(result_log.entry_for(result, tuple(trial.codes), definition, pointer), trial)
            first = first_told.get(trial.id) or _stored_result(self._connection, trial)
            if first is None:
                first_told[trial.id] = entry
                fresh.append((entry, trial))
            elif trial.handouts < 2 and first != entry:
                raise Conflict(
                    f"{pointer}: Trial {trial.id} already has a different result, so nothing was stored. "
                    "To add these outputs, tell them with the point in place of the trial."
                )
        return fresh


def _with_trial(entry: Entry, trial: TrialRow) -> Entry:
    if entry.n is None or (trial.time is None and trial.stream is None):
        return entry
    # Each output is one of `replications` equal batches of the trial's time.
    time = entry.time or (trial.time and trial.time * (entry.n / trial.replications))
    return replace(entry, time=time, stream=trial.stream)


def _stored_result(connection: Connection, trial: TrialRow) -> Entry | None:
    if trial.result is None:
        return None
    return result_log.stored_entry(
        connection.execute(_RESULT, {"study": trial.study, "number": trial.result}).one()
    )


def _store(connection: Connection, study: StudyRow, fresh: Fresh) -> None:
    closed, failed = [], []
    for number, (entry, trial) in enumerate(fresh, start=study.next_result):
        if trial is None:
            continue
        if trial.status == "queued":
            study.trials_queued -= 1
            study.handed_out += trial.time or trial.replications
        else:
            study.trials_running -= 1
        count_outcome(study, entry.error)
        closed.append(
            {"trial": trial.id, "status": "done" if entry.error is None else "failed", "result": number}
        )
        if entry.error is not None:
            failed.append(Proposal(entry.codes, trial.replications, trial.time, trial.stream))
    if closed:
        connection.execute(_CLOSE, closed)
    pooled = result_log.append(connection, study, [entry for entry, _ in fresh])
    retry_or_give_up(connection, study, failed, pooled)
    save_study(connection, study)
