"""The plan that a job makes for an idle study, to see whether it can stop, is kept for the next ask.

That ask gets it only if a new job would make the same plan: nothing has changed since, and as many trials are wanted.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, bindparam, select

from simtell_app.schemas import limits
from simtell_app.service.layout import pack_seeds, unpack_seeds
from simtell_app.service.trial_queue import Order, enqueue
from simtell_app.store.prepared import Prepared
from simtell_app.store.study_rows import StudyRow
from simtell_app.store.tables import studies

_PLAN = Prepared(select(studies.c.plan_ahead).where(studies.c.number == bindparam("study")))


def keep_plan(study: StudyRow, orders: Sequence[Order], state: Mapping[str, Any]) -> dict[str, object]:
    """Gives the large columns to save with the study."""
    study.ahead_version = study.version
    trials = [order._asdict() | {"seeds": unpack_seeds(order.seeds)} for order in orders]
    return {"plan_ahead": {"trials": trials, "state": state}}


def has_plan_for(study: StudyRow, count: int) -> bool:
    is_idle = study.status == "running" and not (study.trials_pending or study.demand)
    is_current = study.ahead_version == study.version
    return is_idle and is_current and min(count, limits.TRIALS_PER_ASK) == study.last_demand


def adopt_plan(connection: Connection, study: StudyRow) -> dict[str, object]:
    """Queue its trials. Gives the large columns to save with the study."""
    [(plan,)] = _PLAN.rows(connection, {"study": study.number})
    orders = [Order(**trial | {"seeds": pack_seeds(trial["seeds"])}) for trial in plan["trials"]]
    enqueue(connection, study, orders)
    study.ahead_version = study.stalled_version = None
    return {"state": plan["state"], "plan_ahead": None}
