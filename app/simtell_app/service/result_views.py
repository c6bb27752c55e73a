"""Reading a study's trials, results and pooled points."""

import math
import random
from collections.abc import Iterator
from typing import Any, NamedTuple

from sqlalchemy import Connection, Integer, Row, and_, bindparam, exists, func, select

from simtell_app.schemas.definition import UNNAMED
from simtell_app.schemas.pages import Page
from simtell_app.schemas.results import OutputSummary, ResultQuery, ResultRecord
from simtell_app.schemas.trials import PointQuery, PointRecord, TrialQuery, TrialRecord
from simtell_app.service.definitions import terms_of
from simtell_app.service.imports import FROM_THE_IMPORT
from simtell_app.service.layout import Entry, Layout, Record, layout_of, unpack_seeds, without_gaps
from simtell_app.service.result_log import ENTRY_COLUMNS
from simtell_app.store.clock import as_datetime
from simtell_app.store.database import Database
from simtell_app.store.paging import read_page
from simtell_app.store.study_rows import StudyRow, find_study
from simtell_app.store.tables import imports, points, results, trials
from simtell_app.strategies.dataset import ATTEMPTS_PER_POINT

AnyRow = Row[*tuple[Any, ...]]

_RESULTS_PER_PAGE = 2_000
_OUTPUT_BYTES_PER_PAGE = 2**20

_TRIALS = select(
    trials, *(results.c[name] for name in ("n", "summaries", "outputs", "error", "withdrawn"))
).outerjoin(results, and_(results.c.study == trials.c.study, results.c.number == trials.c.result))
_RESULTS = (
    select(results, trials.c.id.label("trial_id"), imports.c.id.label("import_id"))
    .outerjoin(trials, and_(trials.c.study == results.c.study, trials.c.number == results.c.trial))
    .outerjoin(imports, and_(*FROM_THE_IMPORT))
)


def _shown(study: StudyRow, row: AnyRow) -> dict[str, Any]:
    """The fields of a trial or a result, with those that are packed spelled out."""
    layout, main = layout_of(study), terms_of(study.definition).definition.main_output
    fields: dict[str, Any] = row._asdict() | {
        "point": layout.point(row.point),
        "seeds": unpack_seeds(row.seeds),
        "withdrawn": bool(row.withdrawn),
        "outputs": None,
        "named_outputs": {},
    }
    for name, n, mean, variance, raw in layout.columns(Entry(row.point, row.n, row.summaries, row.outputs)):
        summary = {"mean": mean, "variance": variance if n > 1 else None}
        if name == main:
            fields |= {**summary, "outputs": raw and without_gaps(raw)}
        if name != UNNAMED:
            values = [None if math.isnan(value) else value for value in raw] if raw else None
            fields["named_outputs"][name] = {**summary, "n": n, "values": values}
    return fields


def _trial(study: StudyRow, row: AnyRow) -> TrialRecord:
    expires_at = as_datetime(row.available_at) if row.status == "running" else None
    return TrialRecord.model_validate(_shown(study, row) | {"expires_at": expires_at})


def trials_from(connection: Connection, study: StudyRow, first: int) -> list[TrialRecord]:
    statement = _TRIALS.where(trials.c.study == study.number, trials.c.number >= first)
    return [_trial(study, row) for row in connection.execute(statement.order_by(trials.c.number))]


def list_trials(database: Database, reference: str, query: TrialQuery) -> Page[TrialRecord]:
    with database.read() as connection:
        study = find_study(connection, reference)
        statement = _TRIALS.where(trials.c.study == study.number, trials.c.number < study.next_trial)
        if query.status is not None:
            statement = statement.where(trials.c.status == query.status)
        return read_page(connection, statement, trials.c.number, query, lambda row: _trial(study, row))


def list_results(database: Database, reference: str, query: ResultQuery) -> Page[ResultRecord]:
    def present(row: AnyRow) -> ResultRecord:
        origin = {"trial": row.trial_id, "import": row.import_id, "told_at": as_datetime(row.told_at)}
        return ResultRecord.model_validate(_shown(study, row) | origin)

    with database.read() as connection:
        study = find_study(connection, reference)
        statement = _RESULTS.where(results.c.study == study.number, results.c.number < study.next_result)
        if query.withdrawn is not None:
            statement = statement.where(results.c.withdrawn == query.withdrawn)
        return read_page(connection, statement, results.c.number, query, present)


def list_points(database: Database, reference: str, query: PointQuery) -> Page[PointRecord]:
    def present(row: AnyRow) -> PointRecord:
        outputs = {
            name: OutputSummary(n=int(n), mean=mean, variance=squares / (n - 1) if n > 1 else None)
            for name, (n, mean, squares) in layout.pooled(row.moments).items()
        }
        main = outputs.get(terms_of(study.definition).definition.main_output)
        outputs.pop(UNNAMED, None)
        return PointRecord(
            point=layout.point(row.point),
            replications=row.n,
            sample_mean=main.mean if main else None,
            sample_variance=main.variance if main else None,
            outputs=outputs,
            effort=row.effort,
            failures=row.failures,
            avoided=row.failures >= ATTEMPTS_PER_POINT,
            error=row.error,
        )

    with database.read() as connection:
        study = find_study(connection, reference)
        layout = layout_of(study)
        statement = select(points).where(points.c.study == study.number, points.c.number < study.next_point)
        if query.sample:
            # Only withdrawing leaves gaps in the numbers.
            listing = statement.with_only_columns(points.c.number).order_by(points.c.number)
            numbers = connection.scalars(listing).all() if study.revision else range(study.next_point)
            if len(numbers) > query.limit:
                chosen = random.Random(0).sample(numbers, query.limit)
                in_the_text = bindparam("chosen", chosen, Integer, expanding=True, literal_execute=True)
                statement = statement.where(points.c.number.in_(in_the_text))
        return read_page(connection, statement, points.c.number, query, present)


class Forms(NamedTuple):
    """Whether any result that counts has raw outputs, is a summary, or has seeds."""

    outputs: bool
    summaries: bool
    seeds: bool


def stored_forms(connection: Connection, study: StudyRow, *, withdrawn_too: bool = False) -> Forms:
    told = exists().where(results.c.study == study.number, results.c.number < study.next_result)
    told = told if withdrawn_too else told.where(~results.c.withdrawn)
    raw = told.where(results.c.outputs.is_not(None))
    summarised = told.where(results.c.outputs.is_(None), results.c.n.is_not(None))
    return Forms(*connection.execute(select(raw, summarised, told.where(results.c.seeds.is_not(None)))).one())


def stored_records(database: Database, study: StudyRow, *, withdrawn_too: bool = False) -> Iterator[Record]:
    """The results that count, of those told before `study` was read, in order. No connection is held between pages.

    A record has a seed for every replication or for none, so a result with more outputs than seeds gives two.
    """
    layout, start = layout_of(study), 0
    while start < study.next_result:
        end = min(start + _RESULTS_PER_PAGE, study.next_result)
        page = (results.c.study == study.number, results.c.number >= start, results.c.number < end)
        bytes_so_far = func.sum(func.length(results.c.outputs)).over(order_by=results.c.number)
        sizes = select(results.c.number, bytes_so_far.label("size")).where(*page).subquery()
        with database.read() as connection:
            filled_by = connection.scalar(
                select(func.min(sizes.c.number)).where(sizes.c.size > _OUTPUT_BYTES_PER_PAGE)
            )
            end = end if filled_by is None else filled_by + 1
            stored = select(results.c.withdrawn, *ENTRY_COLUMNS).where(*page, results.c.number < end)
            stored = stored if withdrawn_too else stored.where(~results.c.withdrawn)
            rows = connection.execute(stored.order_by(results.c.number)).all()
            # If the study was deleted meanwhile, a file must break off and not look complete.
            find_study(connection, study.id)
        for withdrawn, *fields in rows:
            for record in _records(layout, Entry(*fields)):
                yield record._replace(withdrawn=True) if withdrawn else record
        start = end


def _records(layout: Layout, entry: Entry) -> Iterator[Record]:
    values, columns = layout.values(entry.point), list(layout.columns(entry))
    if entry.n is None:
        yield Record(values, error=entry.error)
    elif columns and entry.outputs is None:
        mean = {column.name: column.mean for column in columns}
        variance = {column.name: column.variance for column in columns if entry.n > 1}
        yield Record(values, None, entry.n, mean, variance, time=entry.time)
    elif columns:
        seeds = unpack_seeds(entry.seeds)
        cut = len(seeds) if seeds else entry.n
        for part, its_seeds in ((slice(cut), seeds), (slice(cut, None), None))[: 1 + (cut < entry.n)]:
            outputs = {column.name: list((column.raw or ())[part]) for column in columns}
            yield Record(values, outputs, seeds=its_seeds, time=entry.time)
