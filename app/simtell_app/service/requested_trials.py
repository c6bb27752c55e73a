"""Points that a user queues ahead of the method's."""

import math

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Conflict, Invalid
from simtell_app.schemas.trials import QueueReply, QueueRequest
from simtell_app.service.definitions import terms_of
from simtell_app.service.layout import layout_of
from simtell_app.service.replays import Replay
from simtell_app.service.result_views import trials_from
from simtell_app.service.trial_queue import Order, enqueue, fresh_seeds, shorten_queue
from simtell_app.store.database import Database
from simtell_app.store.study_rows import find_study, save_study
from simtell_app.strategies.budget import budget_left


def queue_points(
    database: Database, reference: str, request: QueueRequest, replay: Replay[QueueReply]
) -> tuple[str, QueueReply]:
    """All of them or none. A finished study goes on. Gives the study's id too."""
    with database.write() as connection:
        study = find_study(connection, reference, lock=True)
        scope = f"queue {study.id}"
        if earlier := replay.find(connection, scope):
            return study.id, earlier
        terms, layout = terms_of(study.definition), layout_of(study)
        definition = terms.definition
        replications = _replications(request, definition)
        admitted = terms.codec.admit(
            {f"/points/{index}": point for index, point in enumerate(request.points)}
        )
        cost = len(admitted) * (request.time or replications)
        shorten_queue(connection, study, down_to=(definition.budget or math.inf) - cost, spare_requested=True)
        if (left := budget_left(definition.budget, study.charged)) < cost * (1 - 1e-12):
            raise Conflict(
                f"These trials cost {cost:,.15g}, and the budget has {left:,.15g} left. PATCH the budget first."
            )
        # The points share their seeds, so that they compare well. A point that is listed again gets others.
        orders, first, times_listed = [], study.next_trial, dict[str, int]()
        for point in (layout.pack_point(values) for values in admitted if values is not None):
            repeat = times_listed[point] = times_listed.get(point, -1) + 1
            seeds = fresh_seeds(definition, first + repeat, replications)
            orders.append(Order(point, replications, request.time, None, seeds, requested=True))
        enqueue(connection, study, orders)
        if study.status == "finished":
            study.status, study.stop_reason, study.error = "running", None, None
        study.note_change()
        save_study(connection, study)
        reply = QueueReply(trials=trials_from(connection, study, first))
        return study.id, replay.store(connection, scope, reply)


def _replications(request: QueueRequest, definition: StudyDefinition) -> int:
    if definition.counts_time and request.time is None:
        raise Invalid("/time", "This study counts in time, so say how long each point is to run.")
    if request.time is not None and not definition.counts_time:
        raise Invalid("/time", "This study counts replications, so a trial has no time.")
    if definition.deterministic or definition.goal.kind in ("reconstruct", "integrate"):
        if (request.replications or 1) > 1:
            raise Invalid("/replications", "This study has no noise, so a trial has one replication.")
        return 1
    return request.replications or definition.replications
