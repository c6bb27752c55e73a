"""A study's job: plan trials if an ask is waiting, and bring the findings up to date.

Planned trials are only ever queued for an ask, so they depend on the order of asks and tells and not on their timing.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, bindparam, select

from simtell_app.schemas import limits
from simtell_app.schemas.studies import Findings
from simtell_app.service import leases
from simtell_app.service.definitions import terms_of
from simtell_app.service.failures import fail_for_the_simulator
from simtell_app.service.findings import chart, findings_from, service_warnings
from simtell_app.service.leases import Lease
from simtell_app.service.planner_cache import PlannerCache
from simtell_app.service.plans_ahead import keep_plan
from simtell_app.service.trial_queue import (
    end_study,
    enqueue,
    has_requested_trials,
    orders_for,
    pending_trials,
)
from simtell_app.store.database import Database
from simtell_app.store.prepared import Prepared
from simtell_app.store.study_rows import StudyRow, find_study, save_study
from simtell_app.store.tables import studies
from simtell_app.strategies.base import Plan, Proposal, Situation
from simtell_app.strategies.planner import Planner

_STATE = Prepared(select(studies.c.state).where(studies.c.number == bindparam("study")))


@dataclass(frozen=True)
class Snapshot:
    study: StudyRow
    pending: Sequence[Proposal]
    state: Mapping[str, Any]

    def load(self, database: Database, cache: PlannerCache) -> tuple[Planner, Situation]:
        planner = cache.planner_for(database, self.study)
        return planner, planner.situation(self.pending, self.state, self.study.charged)


def take_snapshot(connection: Connection, study_id: str) -> Snapshot:
    study = find_study(connection, study_id, lock=True)
    [(state,)] = _STATE.rows(connection, {"study": study.number})
    return Snapshot(study, pending_trials(connection, study), state)


def _trials_wanted(study: StudyRow) -> int:
    """Zero to assess only. An idle study is planned too, to see whether it can stop."""
    if study.status != "running" or not terms_of(study.definition).definition.hands_out_trials:
        return 0
    if study.demand and not study.trials_queued:
        return min(study.demand, limits.TRIALS_PER_ASK)
    return 0 if study.trials_pending else study.last_demand


def advance_study(database: Database, cache: PlannerCache, lease: Lease, snapshot: Snapshot) -> None:
    started = time.monotonic()
    before = snapshot.study
    planner, situation = snapshot.load(database, cache)
    want = _trials_wanted(before)
    plan = planner.plan(situation, want) if want else None
    findings = findings_from(plan.verdict if plan else planner.assess(situation), planner)
    findings.warnings += cache.warnings_for(before)
    with database.write(durable=plan is not None) as connection:
        if not leases.complete(connection, lease):
            return
        study = find_study(connection, before.id, lock=True)
        unchanged = study.version == before.version
        if study.revision != before.revision:
            # The job stays due.
            return
        large_columns: dict[str, object] = {}
        same_terms = (study.definition, study.status, study.forgiven_results) == (
            before.definition,
            before.status,
            before.forgiven_results,
        )
        was_asked_for = before.demand > 0 or (unchanged and study.demand == want)
        if plan is not None and same_terms and _is_wanted(connection, study, plan, was_asked_for):
            _adopt(connection, study, plan, before.version)
            study.last_demand = want
            large_columns["state"] = plan.state
        elif plan is not None and plan.trials and unchanged and not study.demand:
            large_columns = keep_plan(study, orders_for(study, plan.trials), plan.state)
        elif study.trials_queued:
            study.demand = 0
        _record(connection, study, before, findings)
        if not study.demand:
            study.due_at = None
        study.job_seconds = time.monotonic() - started
        if not unchanged:
            study.refresh_soon()
        save_study(connection, study, findings=findings.model_dump(), **large_columns)


def _is_wanted(connection: Connection, study: StudyRow, plan: Plan, was_asked_for: bool) -> bool:
    """A stop waits for the points that a user queued while it was worked out."""
    return not has_requested_trials(connection, study) if plan.stop else was_asked_for


def _adopt(connection: Connection, study: StudyRow, plan: Plan, planned_version: int) -> None:
    study.demand, study.ahead_version = 0, None
    if plan.stop is None:
        enqueue(connection, study, orders_for(study, plan.trials))
        study.stalled_version = None if plan.trials else planned_version
    elif study.failure_streak and not study.trials_done:
        fail_for_the_simulator(connection, study)
    else:
        end_study(connection, study, plan.stop)


def _record(connection: Connection, study: StudyRow, before: StudyRow, findings: Findings) -> None:
    findings.warnings += service_warnings(connection, study, findings)
    chart(connection, study, findings, before.replications_used)
    study.assessed_version = before.version
    if study.status != "failed":
        study.error = None


def fail_study(connection: Connection, study_id: str, cause: str) -> None:
    """A study that had already ended keeps its status and its last findings."""
    study = find_study(connection, study_id, lock=True)
    if not study.ended:
        end_study(
            connection, study, "error", f'{cause} No result is lost; PATCH {{"status": "running"}} to resume.'
        )
    elif study.status == "finished":
        study.error = f"The results told after the stop are stored, but could not be weighed. {cause}"
    study.due_at, study.assessed_version = None, study.version
    save_study(connection, study, attempts=0)
