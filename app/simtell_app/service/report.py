"""Reading what the report and the dashboard show of a study."""

from dataclasses import dataclass

from simtell._answer import Answer, Json
from simtell_app.schemas import limits
from simtell_app.schemas.pages import PageQuery
from simtell_app.schemas.studies import ProgressRecord
from simtell_app.schemas.trials import PointQuery
from simtell_app.service import result_views, study_views
from simtell_app.service.definitions import Terms, terms_of
from simtell_app.store.database import Database
from simtell_app.store.study_rows import find_study

_POINTS_DRAWN = 2000


@dataclass(frozen=True)
class Subject:
    answer: Answer
    terms: Terms

    @property
    def id(self) -> str:
        return self.answer.study["id"]


def read_subject(database: Database, reference: str) -> Subject:
    with database.read() as connection:
        study = find_study(connection, reference)
        view = study_views.view_study(connection, study.id)
    return Subject(Answer(view.model_dump(mode="json")), terms_of(study.definition))


def read_progress(database: Database, subject: Subject) -> list[ProgressRecord]:
    return study_views.list_progress(database, subject.id, PageQuery(limit=limits.ITEMS_PER_PAGE)).items


def read_points(database: Database, subject: Subject) -> list[Json]:
    """A random few, if there are too many to draw."""
    page = result_views.list_points(database, subject.id, PointQuery(limit=_POINTS_DRAWN, sample=True))
    return [record.model_dump() for record in page.items]
