"""Adding trials to a locked study's queue, and taking them back. The budget is charged here, once."""

import hashlib
import math
import struct
import uuid
from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, select

from simtell_app.service.definitions import terms_of
from simtell_app.store.study_rows import StudyRow
from simtell_app.store.tables import trials
from simtell_app.strategies.base import Proposal
from simtell_app.strategies.planner import budget_left, within_budget

_SEED_MASK = 2**31 - 1

_INSERT = trials.insert().values(status="queued")
_PENDING = select(
    trials.c.number, trials.c.codes, trials.c.replications, trials.c.time, trials.c.stream
).where(trials.c.study == bindparam("study"), trials.c.available_at.is_not(None))


def trial_seed(study_seed: int, index: int) -> int:
    """Scrambles `index` one-to-one within 31 bits, so that seeds look unrelated and never repeat."""
    # Hashed, or studies with neighbouring seeds would get the same seeds in another order.
    keys = struct.unpack("<3I", hashlib.blake2b(str(study_seed).encode(), digest_size=12).digest())
    seed = index
    for key, odd in zip(keys, (0x2C1B3C6D, 0x297A2D39, 0x5BD1E995), strict=True):
        seed = (seed + key) * odd & _SEED_MASK
        seed ^= seed >> 15
    return seed


def enqueue(connection: Connection, study: StudyRow, proposals: Sequence[Proposal]) -> None:
    """As many of the proposals as the budget pays for."""
    definition = terms_of(study.definition).definition
    rows = []
    for proposal in within_budget(proposals, budget_left(definition.budget, study.charged)):
        number = study.next_trial
        stream = None if proposal.stream is None else int(proposal.stream)
        rows.append(
            {
                "study": study.number,
                "number": number,
                "id": uuid.uuid4().hex,
                "available_at": -number,
                "codes": [float(code) + 0.0 for code in proposal.point],
                "replications": int(proposal.replications),
                "time": None if proposal.time is None else float(proposal.time),
                "stream": stream,
                "seed": trial_seed(definition.seed or 0, 2 * number if stream is None else 2 * stream + 1),
            }
        )
        study.next_trial += 1
        study.trials_queued += 1
        study.charged += float(proposal.effort)
    if rows:
        connection.execute(_INSERT, rows)


def pending_trials(connection: Connection, study: StudyRow) -> list[Proposal]:
    """The running and the queued, in the order they were planned."""
    if not study.trials_pending:
        return []
    rows = sorted(connection.execute(_PENDING, {"study": study.number}), key=lambda row: row.number)
    return [Proposal(tuple(row.codes), row.replications, row.time, row.stream) for row in rows]


def withdraw(connection: Connection, study: StudyRow, *, down_to: float = -math.inf) -> None:
    """Drop queued trials, last first, and refund them, until no more than `down_to` is charged."""
    if not study.trials_queued or study.charged <= down_to:
        return
    queued = (trials.c.study == study.number, trials.c.available_at <= 0)
    last_first = select(trials.c.available_at, trials.c.replications, trials.c.time).where(*queued)
    for trial in connection.execute(last_first.order_by(trials.c.available_at)).all():
        study.charged -= trial.time or trial.replications
        study.trials_queued -= 1
        if study.charged <= down_to:
            break
    connection.execute(trials.delete().where(*queued, trials.c.available_at <= trial.available_at))


def end_study(connection: Connection, study: StudyRow, reason: str, error: str | None = None) -> None:
    """Running trials may still be told."""
    withdraw(connection, study)
    study.status = "failed" if reason == "error" else "finished"
    study.stop_reason, study.error, study.demand, study.updated_at = reason, error, 0, study.now
