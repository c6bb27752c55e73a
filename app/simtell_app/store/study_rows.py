"""The small, often-changed columns of a study, as an object."""

from dataclasses import dataclass, field, fields
from operator import attrgetter

from sqlalchemy import Connection, bindparam, or_, select

from simtell_app.schemas.errors import NotFound, printable
from simtell_app.store.clock import NOW
from simtell_app.store.prepared import Prepared
from simtell_app.store.tables import studies


@dataclass(slots=True)
class StudyRow:
    """`tables.studies` explains the fields; `now` is when the row was read. Change it only if it was locked."""

    number: int
    id: str
    design: int | None
    definition: str
    slots: str
    status: str
    stop_reason: str | None
    error: str | None
    updated_at: float
    due_at: float | None
    version: int
    revision: int
    assessed_version: int
    stalled_version: int | None
    ahead_version: int | None
    demand: int
    last_demand: int
    charged: float
    handed_out: float
    job_seconds: float
    next_trial: int
    trials_queued: int
    trials_running: int
    trials_done: int
    trials_failed: int
    failure_streak: int
    failing_since: float | None
    last_failure: str | None
    forgiven_results: int
    next_result: int
    next_point: int
    replications_used: int
    points_simulated: int
    replications_charted: int
    now: float
    _saved: tuple[object, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._saved = _changing(self)

    def take_changes(self) -> dict[str, object]:
        """The columns that have changed since the row was read, or since the last call."""
        before, self._saved = self._saved, _changing(self)
        return {
            name: new for name, old, new in zip(_CHANGING, before, self._saved, strict=True) if new != old
        }

    @property
    def ended(self) -> bool:
        return self.status in ("finished", "failed")

    @property
    def trials_pending(self) -> int:
        return self.trials_queued + self.trials_running

    def make_due(self, delay: float = 0.0) -> None:
        self.due_at = self.now + delay if self.due_at is None else min(self.due_at, self.now + delay)

    def note_change(self) -> None:
        self.version += 1
        self.updated_at = self.now
        self.refresh_soon()

    def refresh_soon(self) -> None:
        """Stale findings are refreshed after a pause, so that keeping them fresh takes little of a core."""
        self.make_due(min(max(0.2, 5 * self.job_seconds), 30))


_STORED = [each.name for each in fields(StudyRow) if each.name in studies.c]
_CHANGING = _STORED[_STORED.index("status") :]
_changing = attrgetter(*_CHANGING)
STUDY_COLUMNS = [*(studies.c[name] for name in _STORED), NOW]

_is_id = studies.c.id == bindparam("reference")
_BY_REFERENCE = (
    select(*STUDY_COLUMNS)
    .where(or_(_is_id, studies.c.name == bindparam("reference")))
    .order_by(_is_id.desc())
)
_FIND, _LOCK = Prepared(_BY_REFERENCE), Prepared(_BY_REFERENCE.with_for_update(key_share=True))
_SAVE = Prepared(studies.update().where(studies.c.number == bindparam("study")))


def find_study(connection: Connection, reference: str, *, lock: bool = False) -> StudyRow:
    """By id or name. `lock` holds the study against other writers until the transaction ends."""
    rows = (_LOCK if lock else _FIND).rows(connection, {"reference": printable(reference)})
    if not rows:
        raise NotFound(f"No study has the id or name {reference[:200]!r}. GET /v1/studies lists them.")
    return StudyRow(*rows[0])


def save_study(connection: Connection, study: StudyRow, **large_columns: object) -> None:
    """Writes what has changed. A new `definition` or `slots` is saved only if it is among the `large_columns`."""
    if changes := study.take_changes() | large_columns:
        _SAVE.run(connection, {"study": study.number, **changes})
