"""What follows when a simulator reports that a trial failed."""

from collections.abc import Mapping, Sequence

from sqlalchemy import Connection, exists, func, select

from simtell_app.service.definitions import terms_of
from simtell_app.service.layout import layout_of
from simtell_app.service.result_log import PointRow
from simtell_app.service.trial_queue import Order, end_study, enqueue, still_fits
from simtell_app.store.study_rows import StudyRow
from simtell_app.store.tables import points, trials
from simtell_app.strategies.budget import budget_left
from simtell_app.strategies.dataset import ATTEMPTS_PER_POINT

# Failures in a row that end a study. Once a trial has worked, a run of them is more likely a bad region.
_STREAK_FROM_THE_START = 40
_STREAK_AFTER_SUCCESS = 300


def count_outcome(study: StudyRow, error: str | None) -> None:
    if error is None:
        study.trials_done += 1
        study.failure_streak, study.failing_since = 0, None
        return
    study.trials_failed += 1
    study.failure_streak += 1
    study.failing_since = study.failing_since or study.now
    study.last_failure = error


def retry_or_give_up(
    connection: Connection, study: StudyRow, failed: Sequence[Order], pooled: Mapping[str, PointRow]
) -> None:
    if study.ended or not failed:
        return
    limit = _STREAK_AFTER_SUCCESS if study.trials_done else _STREAK_FROM_THE_START
    if study.failure_streak >= limit and not _earlier_trial_is_running(connection, study):
        fail_for_the_simulator(connection, study)
    else:
        again = [trial for trial in failed if pooled[trial.point].failures < ATTEMPTS_PER_POINT]
        if study.revision:
            again = [trial for trial in again if still_fits(study, trial.point, requested=trial.requested)]
        enqueue(connection, study, [_second_try(study, trial) for trial in again])


def _second_try(study: StudyRow, trial: Order) -> Order:
    """The optimiser's trials lose their seeds, as one bad seed would otherwise bar every point that is run on it.

    KN and a confirmation keep theirs, since they pair replications by seed.
    """
    reseeded = terms_of(study.definition).definition.method == "auto" and trial.stream is None
    return trial._replace(seeds=None) if reseeded else trial


def _earlier_trial_is_running(connection: Connection, study: StudyRow) -> bool:
    """Crashes come back sooner than results, so a streak means little while older trials are still out."""
    running = exists().where(
        trials.c.study == study.number,
        trials.c.available_at > study.now,
        trials.c.handed_out_at < study.failing_since,
    )
    return connection.execute(select(running)).scalar_one()


def fail_for_the_simulator(connection: Connection, study: StudyRow) -> None:
    count = f"The last {study.failure_streak} trials" if study.trials_done else "All trials"
    end_study(connection, study, "error", f"{count} failed. The simulator said: {study.last_failure}")


def forgive_failures(connection: Connection, study: StudyRow) -> None:
    """After the simulator is mended, the points it failed on deserve another try."""
    study.failure_streak, study.failing_since, study.forgiven_results = 0, None, study.next_result
    failing = points.update().where(points.c.study == study.number, points.c.failures > 0)
    connection.execute(failing.values(failures=0, error=None))


def failure_warnings(connection: Connection, study: StudyRow) -> list[str]:
    if study.last_failure is None:
        return []
    return _wasted_budget(study) + _avoided_points(connection, study)


def _wasted_budget(study: StudyRow) -> list[str]:
    """Resuming such a study would only end it again."""
    budget = terms_of(study.definition).definition.budget
    if (
        study.trials_done
        or study.trials_pending
        or not study.trials_failed
        or budget_left(budget, study.charged)
    ):
        return []
    return ["Failed trials have spent the whole budget. Once the simulator is mended, raise the budget."]


def _avoided_points(connection: Connection, study: StudyRow) -> list[str]:
    avoided = (points.c.study == study.number, points.c.failures >= ATTEMPTS_PER_POINT)
    example = select(points.c.point, points.c.error, func.count().over().label("total")).where(*avoided)
    row = connection.execute(example.order_by(points.c.number).limit(1)).first()
    if row is None:
        return []
    point = layout_of(study).point(row.point)
    where = ", ".join(f"{name} = {value}" for name, value in point.items())
    count = "1 point is" if row.total == 1 else f"{row.total} points are"
    return [
        f"{count} avoided after failing {ATTEMPTS_PER_POINT} times. At {where} the simulator said: {row.error}"
    ]
