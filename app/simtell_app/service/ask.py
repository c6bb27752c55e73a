"""Handing out trials, under a lease."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, cast

from sqlalchemy import Connection, Row, and_, bindparam, exists, or_, select

from simtell_app.schemas.errors import Conflict, Invalid, NotFound, printable
from simtell_app.schemas.studies import Status
from simtell_app.schemas.trials import AskReply, AskRequest, Trial
from simtell_app.service.definitions import terms_of
from simtell_app.service.layout import layout_of, unpack_seeds
from simtell_app.service.liveness import NO_WORKER, count_workers
from simtell_app.service.plans_ahead import adopt_plan, has_plan_for
from simtell_app.service.replays import Replay
from simtell_app.service.trial_queue import ORDER_COLUMNS, still_fits
from simtell_app.store.clock import NOW, as_datetime
from simtell_app.store.database import Database, in_chunks
from simtell_app.store.prepared import Prepared
from simtell_app.store.study_rows import StudyRow, find_study, save_study
from simtell_app.store.tables import studies, trials

_HANDED_OUT = [*ORDER_COLUMNS, trials.c.id, trials.c.status, trials.c.seed, trials.c.outdated]
_AVAILABLE = Prepared(
    select(*_HANDED_OUT)
    .where(trials.c.study == bindparam("study"), trials.c.available_at <= bindparam("now"))
    .order_by(trials.c.available_at.desc())
    .limit(bindparam("count"))
)
_LEASE = Prepared(
    trials.update()
    .where(trials.c.id == bindparam("trial"))
    .values(status="running", handouts=trials.c.handouts + 1)
)
_DROP = trials.update().where(trials.c.id == bindparam("trial")).values(status="dropped", available_at=None)


@dataclass(frozen=True)
class Ask:
    """One that `is_new` may be a retry. On its `last_chance` it is answered even if there is no trial for it."""

    request: AskRequest
    replay: Replay[AskReply]
    is_new: bool
    last_chance: bool


@dataclass(frozen=True)
class Served:
    """An answer for each ask, or None for one that is to go on waiting."""

    study_id: str
    answers: list[AskReply | Invalid | None]
    needs_plan: bool


def serve_asks(database: Database, reference: str, asks: Sequence[Ask]) -> Served:
    """Serve a study's waiting asks in order, and ask for a plan if the trials run out."""
    wanted = sum(ask.request.count for ask in asks)
    # Queued trials are on disk already. If a power cut loses their hand-out, they can still be told.
    with database.write(durable=False) as connection:
        study = find_study(connection, reference, lock=True)
        # Those of a plan made ahead are not, and only Postgres flushes every transaction.
        if database.dialect != "sqlite" or not has_plan_for(study, wanted):
            return _serve(connection, study, asks, wanted)
    with database.write() as connection:
        return _serve(connection, find_study(connection, reference, lock=True), asks, wanted)


def _serve(connection: Connection, study: StudyRow, asks: Sequence[Ask], wanted: int) -> Served:
    scope, large_columns = f"ask {study.id}", {}
    if has_plan_for(study, wanted) and not any(ask.replay.is_used(connection, scope) for ask in asks):
        large_columns = adopt_plan(connection, study)
    available = []
    if study.status == "running" and study.trials_pending:
        available = _available(connection, study, wanted)
    answers: list[AskReply | Invalid | None] = []
    unmet = 0
    keys_answered = set()
    for ask in asks:
        may_replay = ask.replay.key is not None and (ask.is_new or ask.replay.key in keys_answered)
        if not (available or study.ended or ask.last_chance or may_replay):
            answers.append(None)
            unmet += ask.request.count
            continue
        answer, served = _answer(connection, study, ask, available)
        answers.append(answer)
        if answer is not None:
            keys_answered.add(ask.replay.key)
        unmet += 0 if served else ask.request.count
    needs_plan = unmet > 0 and _can_plan(study)
    if needs_plan:
        study.demand = max(study.demand, unmet)
        study.make_due()
    save_study(connection, study, **large_columns)
    return Served(study.id, answers, needs_plan)


def _available(connection: Connection, study: StudyRow, count: int) -> list[Row[*tuple[Any, ...]]]:
    """An expired trial that an edit has left outside the space is dropped. A late result for it still counts."""
    while True:
        found = _AVAILABLE.rows(connection, {"study": study.number, "now": study.now, "count": count})
        unfit = [
            {"trial": trial.id}
            for trial in found
            if trial.outdated and not still_fits(study, trial.point, requested=trial.requested)
        ]
        if not unfit:
            return found
        connection.execute(_DROP, unfit)
        study.trials_running -= len(unfit)
        study.note_change()


def _answer(
    connection: Connection, study: StudyRow, ask: Ask, available: list[Row[*tuple[Any, ...]]]
) -> tuple[AskReply | Invalid | None, bool]:
    """The answer, and whether the ask wants nothing more. Its trials are taken off `available`."""
    scope = f"ask {study.id}"
    try:
        if earlier := ask.replay.find(connection, scope):
            return earlier, True
    except Invalid as refusal:
        return refusal, True
    taken = available[: ask.request.count]
    del available[: ask.request.count]
    if not (taken or study.ended or ask.last_chance):
        return None, False
    reply = AskReply(
        status=cast(Status, study.status),
        trials=_lease(connection, study, taken, ask.request.worker),
        detail=None if taken else _why_no_trial(connection, study),
    )
    return ask.replay.store(connection, scope, reply), bool(taken)


def _lease(
    connection: Connection, study: StudyRow, taken: Sequence[Row[*tuple[Any, ...]]], worker: str | None
) -> list[Trial]:
    expires_at = study.now + terms_of(study.definition).definition.lease_seconds
    for trial in taken:
        if trial.status == "queued":
            study.trials_queued -= 1
            study.trials_running += 1
            study.handed_out += trial.time or trial.replications
    if taken:
        lease = {"available_at": expires_at, "handed_out_at": study.now, "worker": worker}
        _LEASE.run(connection, *({"trial": trial.id, **lease} for trial in taken))
    return [_present(study, trial, expires_at) for trial in taken]


def _present(study: StudyRow, trial: Row[*tuple[Any, ...]], expires_at: float) -> Trial:
    return Trial(
        id=trial.id,
        point=layout_of(study).point(trial.point),
        replications=trial.replications,
        seed=trial.seed,
        seeds=list(seeds) if (seeds := unpack_seeds(trial.seeds)) else None,
        time=trial.time,
        expires_at=as_datetime(expires_at),
    )


def _can_plan(study: StudyRow) -> bool:
    hands_out = terms_of(study.definition).definition.hands_out_trials
    return hands_out and study.status == "running" and study.stalled_version != study.version


def _why_no_trial(connection: Connection, study: StudyRow) -> str | None:
    if study.ended:
        return study.error
    if study.status == "paused":
        return 'The study is paused. PATCH it with {"status": "running"} to resume.'
    if not terms_of(study.definition).definition.hands_out_trials:
        return "Without a budget this study only predicts from what it is told. PATCH it with a budget."
    return None if count_workers(connection) else NO_WORKER


def worth_asking_again(database: Database, study_ids: Collection[str]) -> set[str]:
    """Of studies with waiting asks, those where something happened that this process may not have heard of."""
    has_trial = exists().where(trials.c.study == studies.c.number, trials.c.available_at <= NOW)
    forgot_demand = and_(studies.c.demand == 0, studies.c.stalled_version.is_distinct_from(studies.c.version))
    unchanged = or_(
        studies.c.status == "paused", and_(studies.c.status == "running", ~has_trial, ~forgot_demand)
    )
    changed = set(study_ids)
    with database.read() as connection:
        for chunk in in_chunks(list(study_ids)):
            changed -= set(connection.scalars(select(studies.c.id).where(studies.c.id.in_(chunk), unchanged)))
    return changed


def renew_lease(
    database: Database, reference: str, trial_id: str, replay: Replay[Trial], *, release: bool = False
) -> Trial:
    """For another term or, to `release` the trial, only until now."""
    with database.write() as connection:
        study = find_study(connection, reference, lock=True)
        scope = f"{'release' if release else 'heartbeat'} {study.id} {trial_id}"
        if earlier := replay.find(connection, scope):
            return earlier
        this_trial = (trials.c.id == printable(trial_id), trials.c.study == study.number)
        trial = connection.execute(select(*_HANDED_OUT).where(*this_trial)).first()
        if trial is None:
            raise NotFound(f"This study has no trial {trial_id[:200]!r}.")
        if trial.status != "running":
            raise Conflict(f"The trial is {trial.status}, so it has no lease.")
        expires_at = study.now + (0 if release else terms_of(study.definition).definition.lease_seconds)
        connection.execute(trials.update().where(*this_trial).values(available_at=expires_at))
        return replay.store(connection, scope, _present(study, trial, expires_at))
