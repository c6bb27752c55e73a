"""What follows when a study's question changes, or its data do not simply grow."""

from sqlalchemy import Connection

from simtell_app.store.study_rows import StudyRow, save_study
from simtell_app.store.tables import progress


def save_revised(connection: Connection, study: StudyRow, *, keep_chart: bool = True) -> None:
    """Save a locked study whose answer must be earned again. Every worker's planner for it is rebuilt."""
    study.revision += 1
    study.demand = 0
    if study.status == "finished":
        study.status, study.stop_reason, study.error = "running", None, None
    study.note_change()
    kept = study.replications_used if keep_chart else -1
    connection.execute(
        progress.delete().where(progress.c.study == study.number, progress.c.replications_used > kept)
    )
    study.replications_charted = 0
    save_study(connection, study, state={}, findings={})
