"""Which process gets which job, tried without any process."""

import time
from types import SimpleNamespace

import pytest

from simtell_app.service.leases import Job
from simtell_app.settings import Settings
from simtell_workers import pool as pools

MINE, THEIRS, NEW = (Job("study", name) for name in ("mine", "theirs", "new"))


@pytest.mark.parametrize(
    ("waiting", "waited", "other_busy_for", "taken"),
    [
        ([THEIRS, MINE], 9, 0, MINE),
        ([THEIRS, NEW], 9, 0, NEW),
        ([THEIRS], 0, 0, None),
        ([THEIRS], 9, 0, THEIRS),
        ([THEIRS, MINE], 9, 9, THEIRS),
        ([THEIRS, MINE], 0, 9, MINE),
    ],
)
def test_a_study_leaves_its_process_only_if_that_is_held_up_or_another_is_spare(
    monkeypatch, waiting, waited, other_busy_for, taken
):
    monkeypatch.setattr(pools, "_PATIENCE_SECONDS", 5)
    pool, now = pools.JobPool(SimpleNamespace(disposable=True), Settings()), time.monotonic()
    idle = pools._Child(started=True)
    other = pools._Child(started=True, job=Job("design", "any"), since=now - other_busy_for)
    pool._children = dict.fromkeys([idle, other])
    pool._home = {MINE.id: idle, THEIRS.id: other}
    pool._waiting = {job: (job.id, now - waited) for job in waiting}
    assert pool._next_job(idle) == taken
