"""Creating and deleting studies."""

import secrets
import uuid

from pydantic import BaseModel
from sqlalchemy import Connection, select
from sqlalchemy.exc import IntegrityError

from simtell_app.numerics.space.sampling import find_feasible
from simtell_app.schemas.constraints import NO_FEASIBLE_POINT
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Conflict, FieldError, Invalid
from simtell_app.schemas.goals import DesignGoal
from simtell_app.schemas.studies import Study
from simtell_app.service.designs import finished_design
from simtell_app.service.layout import Slots
from simtell_app.service.replays import Replay
from simtell_app.service.study_views import view_study
from simtell_app.store.clock import NOW
from simtell_app.store.database import Database
from simtell_app.store.study_rows import find_study
from simtell_app.store.tables import designs, studies
from simtell_app.strategies.base import FinishedDesign
from simtell_app.strategies.planner import Planner

_SCOPE = "create study"


class Creation(BaseModel):
    study: Study
    is_new: bool


def create_study(database: Database, definition: StudyDefinition, replay: Replay[Creation]) -> Creation:
    with database.read() as connection:
        earlier = _earlier_creation(connection, definition, replay)
    if earlier is None:
        try:
            return _insert_study(database, definition, replay)
        except IntegrityError:
            # Another request with this name or key got there first, or the design has just been deleted.
            with database.read() as connection:
                earlier = _earlier_creation(connection, definition, replay)
    if earlier is None:
        raise Conflict("Something this study depends on changed while it was created. Try again.")
    return replay.settle(database, _SCOPE, earlier)


def check_servable(
    definition: StudyDefinition, design: FinishedDesign | None, *, space_is_new: bool = True
) -> None:
    """Raises `Invalid` if the method refuses the definition, or its space is empty."""
    space = Planner(definition, design).codec.space
    if space_is_new and space.constrained and find_feasible(space) is None:
        raise Invalid("/constraints", NO_FEASIBLE_POINT)


def _insert_study(database: Database, definition: StudyDefinition, replay: Replay[Creation]) -> Creation:
    with database.read() as connection:
        design = _design_number(connection, definition)
        finished = finished_design(connection, design)
    stored = definition.as_created()
    if finished is not None:
        from simtell_app.strategies.design_study import with_design_axes

        stored = with_design_axes(stored, finished)
    check_servable(stored, finished)
    if stored.seed is None:
        stored = stored.model_copy(update={"seed": secrets.randbits(31)})
    study_id = uuid.uuid4().hex
    insert = studies.insert().values(
        id=study_id,
        name=definition.name,
        design=design,
        status="running",
        created_at=NOW,
        updated_at=NOW,
        definition=stored.model_dump_json(),
        slots=Slots.of(stored).model_dump_json(),
        created_with=definition.model_dump(mode="json"),
        findings={},
        state={},
    )
    with database.write() as connection:
        connection.execute(insert)
        return replay.store(connection, _SCOPE, Creation(study=view_study(connection, study_id), is_new=True))


def _earlier_creation(
    connection: Connection, definition: StudyDefinition, replay: Replay[Creation]
) -> Creation | None:
    if earlier := replay.find(connection, _SCOPE):
        return earlier
    if definition.name is None:
        return None
    namesake = select(studies.c.id, studies.c.created_with).where(studies.c.name == definition.name)
    row = connection.execute(namesake).first()
    if row is None:
        return None
    original = StudyDefinition.model_validate(row.created_with)
    if differing := [field for field, value in definition if value != getattr(original, field)]:
        conflict = Conflict(
            f"A study named {definition.name!r} was created with other {' and '.join(differing)}. "
            "Choose another name, or send its first definition and then PATCH it."
        )
        conflict.errors = [
            FieldError(pointer=pointer, detail="The study was created with another value.")
            for pointer in _differences(definition, original)
        ]
        raise conflict
    return Creation(study=view_study(connection, row.id), is_new=False)


def _differences(given: StudyDefinition, original: StudyDefinition) -> list[str]:
    """Pointers, by which a client can see whether a PATCH would do."""
    pointers = [
        f"/{field}" for field, value in given if field != "goal" and value != getattr(original, field)
    ]
    goal = dict(original.goal)
    return pointers + [f"/goal/{field}" for field, value in given.goal if value != goal.get(field)]


def _design_number(connection: Connection, definition: StudyDefinition) -> int | None:
    if not isinstance(definition.goal, DesignGoal):
        return None
    finished = select(designs.c.number, designs.c.result.is_not(None).label("done"))
    row = connection.execute(finished.where(designs.c.id == definition.goal.design)).first()
    if row is None:
        raise Invalid("/goal/design", "No design has this id. GET /v1/designs lists them.")
    if not row.done:
        raise Invalid(
            "/goal/design", "This design is not done. Wait for it with GET /v1/designs/{id}?wait=30."
        )
    return int(row.number)


def delete_study(database: Database, reference: str) -> str:
    """Gives the study's id."""
    with database.write() as connection:
        study = find_study(connection, reference, lock=True)
        connection.execute(studies.delete().where(studies.c.number == study.number))
    return study.id
