"""Adding trials to a locked study's queue, and taking them back. The budget is charged here, once."""

import math
import uuid
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Row, bindparam, exists, select

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.service.definitions import terms_of
from simtell_app.service.layout import layout_of, pack_seeds, unpack_seeds
from simtell_app.store.database import in_chunks
from simtell_app.store.prepared import Prepared
from simtell_app.store.study_rows import StudyRow
from simtell_app.store.tables import trials
from simtell_app.strategies.base import Proposal
from simtell_app.strategies.budget import budget_left, within_budget
from simtell_app.strategies.seeds import SEED_MASK, trial_seed


class Order(NamedTuple):
    """What a trial asks for, as it is stored."""

    point: str
    replications: int
    time: float | None
    stream: int | None
    seeds: bytes | None
    requested: bool = False


ORDER_COLUMNS = [trials.c[name] for name in Order._fields]

_INSERT = Prepared(trials.insert().inline().values(status="queued"))
_IS_PENDING = (trials.c.study == bindparam("study"), trials.c.available_at.is_not(None))
_PENDING = Prepared(
    select(*ORDER_COLUMNS, trials.c.number, trials.c.status, trials.c.available_at).where(*_IS_PENDING)
)


def order_of(row: Row[*tuple[Any, ...]]) -> Order:
    """From a row that begins with `ORDER_COLUMNS`."""
    return Order(*row[: len(ORDER_COLUMNS)])


def fresh_seeds(definition: StudyDefinition, trial: int, count: int) -> bytes | None:
    """For a trial whose seeds the method did not choose, in a study that has one for each replication."""
    if not definition.seeds_each_replication:
        return None
    rng = np.random.default_rng([definition.seed or 0, SEED_MASK, trial])
    return pack_seeds(rng.choice(SEED_MASK + 1, count, replace=False).tolist())


def orders_for(study: StudyRow, proposals: Iterable[Proposal]) -> list[Order]:
    codec, layout = terms_of(study.definition).codec, layout_of(study)
    return [
        Order(
            layout.pack_point(list(codec.decode(proposal.point).values())),
            int(proposal.replications),
            None if proposal.time is None else float(proposal.time),
            None if proposal.stream is None else int(proposal.stream),
            pack_seeds(proposal.seeds),
        )
        for proposal in proposals
    ]


def enqueue(connection: Connection, study: StudyRow, orders: Sequence[Order]) -> None:
    """As many of the orders as the budget pays for."""
    definition = terms_of(study.definition).definition
    efforts = [Proposal((), order.replications, order.time) for order in orders]
    rows = []
    for order, paid in zip(
        orders, within_budget(efforts, budget_left(definition.budget, study.charged)), strict=False
    ):
        number = study.next_trial
        seeds = unpack_seeds(order.seeds or fresh_seeds(definition, number, paid.replications))
        index = 2 * number if order.stream is None else 2 * order.stream + 1
        rows.append(
            {
                **order._asdict(),
                "study": study.number,
                "number": number,
                "id": uuid.uuid4().hex,
                "available_at": 1 / (number + 2) if order.requested else -float(number),
                "replications": paid.replications,
                "time": paid.time,
                "seeds": pack_seeds(seeds and seeds[: paid.replications]),
                "seed": seeds[0] if seeds else trial_seed(definition.seed or 0, index),
            }
        )
        study.next_trial += 1
        study.trials_queued += 1
        study.charged += float(paid.effort)
    _INSERT.run(connection, *rows)


def _pending_rows(connection: Connection, study: StudyRow) -> Sequence[Row[*tuple[Any, ...]]]:
    return _PENDING.rows(connection, {"study": study.number}) if study.trials_pending else []


def pending_trials(connection: Connection, study: StudyRow) -> list[Proposal]:
    """The running and the queued, in the order they were planned, but for any that an edit has made useless."""
    codec, layout = terms_of(study.definition).codec, layout_of(study)
    return [
        Proposal(codes, row.replications, row.time, row.stream, unpack_seeds(row.seeds))
        for row in sorted(_pending_rows(connection, study), key=lambda row: row.number)
        if (codes := codec.codes_of(layout.values(row.point))) is not None
    ]


def has_requested_trials(connection: Connection, study: StudyRow) -> bool:
    """Whether a point that a user queued has yet to be handed out."""
    waiting = exists().where(*_IS_PENDING, trials.c.requested, trials.c.status == "queued")
    return bool(study.trials_queued and connection.scalar(select(waiting), {"study": study.number}))


def still_fits(study: StudyRow, point: str, *, requested: bool) -> bool:
    """Whether a trial that was planned before an edit may be handed out."""
    terms, layout = terms_of(study.definition), layout_of(study)
    codec, values, named = terms.codec, layout.values(point), layout.point(point)
    if layout.pack_point(values) != point:
        # It varies a parameter that has been removed.
        return False
    if codec.can_ask(values) or named == terms.definition.baseline:
        return True
    return requested and codec.codes_of(values) is not None and codec.admit({"": named}, "skip") != [None]


def _drop(connection: Connection, study: StudyRow, queued: Sequence[Row[*tuple[Any, ...]]]) -> None:
    study.charged -= sum(trial.time or trial.replications for trial in queued)
    study.trials_queued -= len(queued)
    for numbers in in_chunks([trial.number for trial in queued]):
        connection.execute(
            trials.delete().where(trials.c.study == study.number, trials.c.number.in_(numbers))
        )


def drop_unfit(connection: Connection, study: StudyRow) -> None:
    """After an edit, drop and refund the queued trials that no longer fit, and mark the running ones as outdated."""
    queued = [row for row in _pending_rows(connection, study) if row.status == "queued"]
    _drop(
        connection,
        study,
        [row for row in queued if not still_fits(study, row.point, requested=row.requested)],
    )
    running = (
        trials.c.study == study.number,
        trials.c.available_at.is_not(None),
        trials.c.status == "running",
    )
    connection.execute(trials.update().where(*running).values(outdated=True))


def shorten_queue(
    connection: Connection, study: StudyRow, *, down_to: float = -math.inf, spare_requested: bool = False
) -> None:
    """Drop queued trials, last first, and refund them, until no more than `down_to` is charged."""
    if not study.trials_queued or study.charged <= down_to:
        return
    dropped, charged = [], study.charged
    for trial in sorted(_pending_rows(connection, study), key=lambda row: row.available_at):
        if trial.status == "queued" and charged > down_to and not (trial.requested and spare_requested):
            dropped.append(trial)
            charged -= trial.time or trial.replications
    _drop(connection, study, dropped)


def end_study(connection: Connection, study: StudyRow, reason: str, error: str | None = None) -> None:
    """Running trials may still be told."""
    shorten_queue(connection, study)
    study.status = "failed" if reason == "error" else "finished"
    study.stop_reason, study.error, study.demand, study.updated_at = reason, error, 0, study.now
