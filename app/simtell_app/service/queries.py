"""Predictions, effects and estimates: questions that a worker answers while the request waits."""

import uuid
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection, select

from simtell_app.schemas.definition import UNNAMED, StudyDefinition
from simtell_app.schemas.designs.regular import EstimateRequest, RegularRequest, RegularResult
from simtell_app.schemas.errors import Conflict, Invalid, NotFound, Refusal, TooLittleData, Unavailable
from simtell_app.schemas.predictions import PredictRequest
from simtell_app.service import leases
from simtell_app.service.definitions import terms_of
from simtell_app.service.designs import read_design, summarise_design
from simtell_app.service.leases import Lease
from simtell_app.service.liveness import NO_WORKER, count_workers
from simtell_app.service.planner_cache import PlannerCache
from simtell_app.service.planning import take_snapshot
from simtell_app.store.clock import NOW
from simtell_app.store.database import Database
from simtell_app.store.study_rows import find_study
from simtell_app.store.tables import queries
from simtell_app.strategies.base import Situation
from simtell_app.strategies.planner import Planner

# How long a query waits for a worker to appear, as during a restart.
_PATIENCE_SECONDS = 8


@dataclass(frozen=True)
class Query:
    """`subject` is the id of the study or the design."""

    kind: str
    subject: str
    request: Any


def prediction_query(
    database: Database, reference: str, request: PredictRequest, output: str | None = None
) -> Query:
    with database.read() as connection:
        study = find_study(connection, reference)
    terms = terms_of(study.definition)
    _check_output(terms.definition, output)
    values = terms.codec.admit({f"/points/{index}": point for index, point in enumerate(request.points)})
    return Query("predict", study.id, {"names": terms.codec.names, "values": values, "output": output})


def effects_query(database: Database, reference: str, output: str | None = None) -> Query:
    with database.read() as connection:
        study = find_study(connection, reference)
    _check_output(terms_of(study.definition).definition, output)
    return Query("effects", study.id, {"output": output})


def _check_output(definition: StudyDefinition, output: str | None) -> None:
    if output is not None and output not in definition.output_names:
        raise Invalid("/output", f"No output is named {output!r}.")


def estimate_query(database: Database, design_id: str, request: EstimateRequest) -> Query:
    design = summarise_design(database, design_id)
    if design.kind != "regular":
        raise Conflict(
            f"Only a regular design gives estimates. Run this {design.kind} design as a `design` study."
        )
    if design.status != "done":
        raise Conflict(f"The design is {design.status}; it gives estimates once it is done.")
    return Query("estimate", design.id, request.model_dump(mode="json"))


def submit(database: Database, query: Query) -> str:
    query_id = uuid.uuid4().hex
    row = {"id": query_id, "kind": query.kind, "subject": query.subject, "request": query.request}
    with database.write(durable=False) as connection:
        connection.execute(queries.insert().values(created_at=NOW, due_at=NOW), row)
    return query_id


def collect(database: Database, query_id: str) -> dict[str, Any] | None:
    """The reply, or None while it is being worked out. Raises the worker's refusal."""
    outcome = select(queries.c.reply, queries.c.refusal, (NOW - queries.c.created_at).label("age"))
    with database.read() as connection:
        row = connection.execute(outcome.where(queries.c.id == query_id)).first()
        if row is None:
            raise Unavailable("The request was lost in a restart. Send it again.")
        if row.refusal is not None:
            raise _revived(row.refusal)
        if row.reply is None and row.age > _PATIENCE_SECONDS and not count_workers(connection):
            raise Unavailable(NO_WORKER)
        reply: dict[str, Any] | None = row.reply
        return reply


def discard(database: Database, query_id: str) -> None:
    with database.write(durable=False) as connection:
        connection.execute(queries.delete().where(queries.c.id == query_id))


def answer(database: Database, cache: PlannerCache, lease: Lease) -> None:
    """A query's job."""
    with database.read() as connection:
        query = connection.execute(select(queries).where(queries.c.id == lease.job.id)).first()
    if query is None:
        return
    try:
        if query.kind == "predict":
            outcome = {"reply": _predict(database, cache, query.subject, query.request)}
        elif query.kind == "effects":
            outcome = {"reply": _effects(database, cache, query.subject, query.request["output"])}
        else:
            outcome = {"reply": _estimate(database, query.subject, query.request)}
    except (Conflict, Invalid, NotFound) as refusal:
        outcome = {"refusal": _stored(refusal)}
    with database.write(durable=False) as connection:
        if leases.complete(connection, lease):
            connection.execute(
                queries.update().where(queries.c.id == query.id).values(due_at=None, **outcome)
            )


def _as_of_now(database: Database, cache: PlannerCache, study_id: str) -> tuple[Planner, Situation]:
    with database.write(durable=False) as connection:
        snapshot = take_snapshot(connection, study_id)
    return snapshot.load(database, cache)


def _predict(
    database: Database, cache: PlannerCache, study_id: str, request: dict[str, Any]
) -> dict[str, Any]:
    planner, situation = _as_of_now(database, cache, study_id)
    names, definition, chosen = request["names"], planner.definition, request["output"]
    is_current = names == planner.codec.names and chosen in (None, *definition.output_names)
    codes = [planner.codec.codes_of(tuple(values)) for values in request["values"]] if is_current else [None]
    if None in codes:
        raise Conflict("The study was changed while this request waited. Send it again.")

    def rows(output: str) -> list[dict[str, float]]:
        predictions = planner.predict(situation, np.array(codes), output)
        columns = {name: column.tolist() for name, column in vars(predictions).items() if column is not None}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    first = chosen or definition.main_output
    by_output = {first: rows(first)}
    for name in [] if chosen else definition.output_names:
        with suppress(TooLittleData):
            by_output[name] = by_output.get(name) or rows(name)
    named = [name for name in definition.output_names if name in by_output and name != UNNAMED]
    return {
        "predictions": [
            {
                **by_output[first][index],
                "point": dict(zip(names, values, strict=True)),
                "outputs": {name: by_output[name][index] for name in named},
            }
            for index, values in enumerate(request["values"])
        ]
    }


def _effects(database: Database, cache: PlannerCache, study_id: str, output: str | None) -> dict[str, Any]:
    from simtell_app.strategies.effects import effects_of

    planner, situation = _as_of_now(database, cache, study_id)
    _check_output(planner.definition, output)
    return effects_of(planner, situation, output).model_dump()


def _estimate(database: Database, design_id: str, request: dict[str, Any]) -> dict[str, Any]:
    from simtell_app.strategies.designs.regular import estimate_regular

    design = read_design(database, design_id)
    assert isinstance(design.request, RegularRequest) and isinstance(design.result, RegularResult)
    return estimate_regular(
        design.request, design.result, EstimateRequest.model_validate(request)
    ).model_dump()


def fail_query(connection: Connection, query_id: str, cause: str) -> None:
    refusal = _stored(Invalid("", f"This could not be computed. {cause}"))
    connection.execute(queries.update().where(queries.c.id == query_id).values(refusal=refusal, due_at=None))


def _stored(refusal: Refusal) -> dict[str, Any]:
    if isinstance(refusal, Invalid):
        return {"status": refusal.status, "detail": refusal.detail, "pointer": refusal.pointer}
    return {"status": refusal.status, "detail": str(refusal)}


def _revived(stored: dict[str, Any]) -> Refusal:
    if stored["status"] == Invalid.status:
        return Invalid(stored["pointer"], stored["detail"])
    return NotFound(stored["detail"]) if stored["status"] == NotFound.status else Conflict(stored["detail"])
