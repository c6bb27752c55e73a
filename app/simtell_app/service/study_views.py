"""Reading studies, and the history of their answers."""

from typing import Any

from sqlalchemy import Connection, Row, select

from simtell_app.schemas.errors import NotFound
from simtell_app.schemas.goals import OptimizeGoal
from simtell_app.schemas.pages import Page, PageQuery
from simtell_app.schemas.parameters import FloatParameter
from simtell_app.schemas.studies import ProgressRecord, Study, StudyQuery
from simtell_app.service.definitions import Terms, terms_of
from simtell_app.store.clock import as_datetime
from simtell_app.store.database import Database
from simtell_app.store.paging import read_page
from simtell_app.store.study_rows import STUDY_COLUMNS, StudyRow, find_study
from simtell_app.store.tables import progress, studies

_LEVELS_SHOWN = 1001

_WHOLE = select(*STUDY_COLUMNS, studies.c.findings, studies.c.created_at)


def view_study(connection: Connection, study_id: str) -> Study:
    row = connection.execute(_WHOLE.where(studies.c.id == study_id)).first()
    if row is None:
        raise NotFound("The study has just been deleted.")
    return _present(row)


def read_study(database: Database, reference: str) -> tuple[Study, int, int]:
    """With its version, and the version that its findings reflect."""
    with database.read() as connection:
        row = find_study(connection, reference)
        return view_study(connection, row.id), row.version, row.assessed_version


def list_studies(database: Database, query: StudyQuery) -> Page[Study]:
    statement = _WHOLE
    if query.search:
        in_name = studies.c.name.icontains(query.search, autoescape=True)
        statement = statement.where(in_name | studies.c.id.startswith(query.search, autoescape=True))
    with database.read() as connection:
        return read_page(connection, statement, studies.c.number, query, _present)


def _present(row: Row[*tuple[Any, ...]]) -> Study:
    study = StudyRow(*row[: len(STUDY_COLUMNS)])
    terms = terms_of(study.definition)
    parameters, levels = _with_default_levels(terms)
    return Study.model_validate(
        {
            **dict(terms.definition),
            **row.findings,
            "parameters": parameters,
            "levels": levels,
            "id": study.id,
            "status": study.status,
            "stop_reason": study.stop_reason,
            "error": study.error,
            "warnings": [*([study.error] if study.error else []), *row.findings.get("warnings", [])],
            "replications_used": study.replications_used,
            "budget_used": study.handed_out,
            "points_simulated": study.points_simulated,
            "trial_counts": {
                "queued": study.trials_queued,
                "running": study.trials_running,
                "done": study.trials_done,
                "failed": study.trials_failed,
            },
            "up_to_date": study.assessed_version == study.version,
            "created_at": as_datetime(row.created_at),
            "updated_at": as_datetime(study.updated_at),
        }
    )


def _with_default_levels(terms: Terms) -> tuple[list[Any], dict[str, Any]]:
    """The parameters, saying what lattice was laid over a float, and that lattice's values."""
    parameters, levels = list(terms.definition.parameters), {}
    for index, parameter in enumerate(parameters):
        count = terms.codec.space.axes[index].levels
        if not isinstance(parameter, FloatParameter) or parameter.step or count is None:
            continue
        if count <= _LEVELS_SHOWN:
            levels[parameter.name] = terms.codec.levels(index)
        if isinstance(terms.definition.goal, OptimizeGoal) and parameter.levels is None and count > 1:
            step = float(f"{(parameter.high - parameter.low) / (count - 1):.15g}")
            parameters[index] = parameter.model_copy(
                update={"levels": count} if parameter.log else {"step": step}
            )
    return parameters, levels


def list_progress(database: Database, reference: str, query: PageQuery) -> Page[ProgressRecord]:
    with database.read() as connection:
        statement = select(progress).where(progress.c.study == find_study(connection, reference).number)
        return read_page(
            connection,
            statement,
            progress.c.replications_used,
            query,
            lambda row: ProgressRecord.model_validate(row._asdict()),
        )
