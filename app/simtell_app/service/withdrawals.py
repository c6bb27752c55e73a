"""Taking results back, and restoring them. They stay in the log either way."""

from typing import Any

from sqlalchemy import Connection, Row, and_, select

from simtell_app.schemas.errors import Conflict, Invalid
from simtell_app.schemas.results import ResultSelection, SelectionReply
from simtell_app.service import result_log
from simtell_app.service.imports import FROM_THE_IMPORT
from simtell_app.service.replays import Replay
from simtell_app.service.revisions import save_revised
from simtell_app.store.database import Database, in_chunks
from simtell_app.store.study_rows import StudyRow, find_study
from simtell_app.store.tables import imports, results, trials

_CHOSEN = select(
    results.c.number, results.c.point, results.c.withdrawn, trials.c.result.label("latest")
).outerjoin(trials, and_(trials.c.study == results.c.study, trials.c.number == results.c.trial))


def set_withdrawn(
    database: Database,
    reference: str,
    selection: ResultSelection,
    replay: Replay[SelectionReply],
    *,
    withdrawn: bool,
) -> tuple[str, SelectionReply]:
    """All of the selection or none. Gives the study's id too."""
    with database.write() as connection:
        study = find_study(connection, reference, lock=True)
        scope = f"{'withdraw' if withdrawn else 'restore'} {study.id}"
        if earlier := replay.find(connection, scope):
            return study.id, earlier
        chosen = _chosen(connection, study, selection)
        changing = [row for row in chosen if row.withdrawn != withdrawn]
        for row in changing:
            if row.latest not in (None, row.number):
                raise Conflict(
                    f"The trial of result {row.number} has been told again, as result {row.latest}. To have the "
                    f"first outputs count, withdraw result {row.latest} and tell them for the trial again."
                )
        for numbers in in_chunks([row.number for row in changing]):
            these = (results.c.study == study.number, results.c.number.in_(numbers))
            connection.execute(results.update().where(*these).values(withdrawn=withdrawn))
        if changing:
            result_log.pool_again(connection, study, {row.point for row in changing})
            save_revised(connection, study)
        reply = SelectionReply(changed=len(changing), unchanged=len(chosen) - len(changing))
        return study.id, replay.store(connection, scope, reply)


def _chosen(
    connection: Connection, study: StudyRow, selection: ResultSelection
) -> list[Row[*tuple[Any, ...]]]:
    for index, number in enumerate(selection.results):
        if number >= study.next_result:
            raise Invalid(
                f"/results/{index}", f"This study has no result {number}. GET …/results lists them."
            )
    numbers = {*selection.results, *_results_of_trials(connection, study, selection.trials)}
    of_the_study = _CHOSEN.where(results.c.study == study.number)
    statements = [of_the_study.where(results.c.number.in_(chunk)) for chunk in in_chunks(sorted(numbers))]
    if selection.import_id is not None:
        this_import = (imports.c.study == study.number, imports.c.id == selection.import_id)
        if connection.execute(select(imports.c.id).where(*this_import)).first() is None:
            raise Invalid(
                "/import", "This study has no import with this id. GET …/results shows each result's."
            )
        statements.append(of_the_study.join(imports, and_(*FROM_THE_IMPORT, *this_import)))
    return list({row.number: row for each in statements for row in connection.execute(each)}.values())


def _results_of_trials(connection: Connection, study: StudyRow, ids: list[str]) -> list[int]:
    listing = select(trials.c.id, trials.c.study, trials.c.status, trials.c.result)
    found = {
        trial.id: trial
        for chunk in in_chunks(ids)
        for trial in connection.execute(listing.where(trials.c.id.in_(chunk)))
        if trial.study == study.number
    }
    for index, trial_id in enumerate(ids):
        if trial_id not in found:
            raise Invalid(f"/trials/{index}", f"This study has no trial {trial_id!r}.")
        if found[trial_id].result is None:
            raise Conflict(
                f"/trials/{index}: Trial {trial_id} is {found[trial_id].status}, and has no result yet."
            )
    return [trial.result for trial in found.values()]
