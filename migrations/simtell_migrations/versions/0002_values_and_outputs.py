"""Hold the user's values in place of level numbers, and make room for named outputs, seeds and withdrawals.

Four tables are written anew, a page at a time, inside the caller's one transaction. So the memory stays bounded, and
a process that is killed leaves schema 0001 as it was. The decoding of levels is a frozen copy of that schema's.
"""

import hashlib
import json
import logging
import struct
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

log = logging.getLogger("simtell.migration")

_ROWS_PER_PAGE = 5_000
_BYTES_PER_PAGE = 2**23
_SECONDS_BETWEEN_REPORTS = 2
_REWRITTEN = ("trials", "results", "points", "imports")
_TRIPLE = struct.Struct("<3d")
_to_json = json.JSONEncoder(separators=(",", ":")).encode

Rows = Sequence[Sequence[Any]]


def upgrade() -> None:
    connection = op.get_bind()
    _set_aside_old_tables(connection)
    _create_tables()
    op.add_column("studies", sa.Column("slots", sa.Text(), server_default="", nullable=False))
    op.add_column("studies", _counter("revision"))
    op.add_column("studies", sa.Column("plan_ahead", sa.JSON(none_as_null=True)))
    op.add_column("studies", sa.Column("ahead_version", sa.BigInteger()))
    _copy(connection)
    for table in _REWRITTEN:
        op.drop_table(f"old_{table}")
    op.create_index("ix_trials_study", "trials", ["study", "available_at"])
    op.create_index("ix_points_study", "points", ["study", "key"], unique=True)
    # A waiting prediction holds level numbers, and its request ended with the old server.
    op.execute("DELETE FROM queries")
    # A fingerprint covered the defaults of the request's fields, which have grown in number. The keys still hold.
    op.execute("UPDATE replays SET fingerprint = ''")


def _set_aside_old_tables(connection: sa.Connection) -> None:
    op.drop_index("ix_trials_study", "trials")
    op.drop_index("ix_points_study", "points")
    for table in _REWRITTEN:
        op.rename_table(table, f"old_{table}")
    if connection.dialect.name == "postgresql":
        for index in ("uq_trials_id", *(f"pk_{table}" for table in _REWRITTEN)):
            op.execute(f"ALTER INDEX {index} RENAME TO old_{index}")
    op.create_index("old_ix_trials_result", "old_trials", ["study", "result"])


def _counter(name: str) -> sa.Column[int]:
    return sa.Column(name, sa.BigInteger(), server_default="0", nullable=False)


def _flag(name: str) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean(), server_default=sa.false(), nullable=False)


def _create_table(name: str, key: sa.Column[Any], *rest: sa.schema.SchemaItem) -> None:
    op.create_table(
        name,
        sa.Column("study", sa.Integer(), nullable=False),
        key,
        *rest,
        sa.ForeignKeyConstraint(
            ["study"], ["studies.number"], name=op.f(f"fk_{name}_study"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", key.name, name=op.f(f"pk_{name}")),
    )


def _create_tables() -> None:
    _create_table(
        "trials",
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("available_at", sa.Double()),
        sa.Column("point", sa.Text(), nullable=False),
        sa.Column("replications", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.Double()),
        sa.Column("stream", sa.BigInteger()),
        sa.Column("seed", sa.BigInteger(), nullable=False),
        sa.Column("worker", sa.Text()),
        sa.Column("handed_out_at", sa.Double()),
        _counter("handouts"),
        sa.Column("result", sa.BigInteger()),
        sa.Column("seeds", sa.LargeBinary()),
        _flag("requested"),
        _flag("outdated"),
        sa.UniqueConstraint("id", name=op.f("uq_trials_id")),
    )
    _create_table(
        "results",
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("told_at", sa.Double(), nullable=False),
        sa.Column("point", sa.Text(), nullable=False),
        sa.Column("n", sa.BigInteger()),
        sa.Column("summaries", sa.LargeBinary()),
        sa.Column("time", sa.Double()),
        sa.Column("stream", sa.BigInteger()),
        sa.Column("error", sa.Text()),
        sa.Column("trial", sa.BigInteger()),
        sa.Column("asked", sa.BigInteger()),
        _flag("withdrawn"),
        sa.Column("seeds", sa.LargeBinary()),
        sa.Column("outputs", sa.LargeBinary()),
    )
    _create_table(
        "points",
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("point", sa.Text(), nullable=False),
        _counter("n"),
        sa.Column("moments", sa.LargeBinary(), nullable=False),
        sa.Column("effort", sa.Double(), server_default="0", nullable=False),
        _counter("failures"),
        sa.Column("error", sa.Text()),
    )
    _create_table(
        "imports",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("source", sa.JSON(none_as_null=True)),
        sa.Column("first_result", sa.BigInteger()),
        sa.Column("end_result", sa.BigInteger()),
    )


def _decoder(parameter: dict[str, Any], *, on_lattice: bool) -> Callable[[float], Any]:
    """From a code of schema 0001 to the value that the user was shown."""
    if "values" in parameter:
        return lambda code: parameter["values"][int(code)]
    kind: Any = int if parameter["type"] == "int" else float
    low, high, is_log = kind(parameter["low"]), kind(parameter["high"]), parameter.get("log", False)
    if kind is float and not (on_lattice or parameter["step"] or parameter["levels"]):
        return float
    start, end = (Decimal(repr(bound)).log10() if is_log else Decimal(repr(bound)) for bound in (low, high))
    if parameter["step"] is not None:
        step = Decimal(repr(kind(parameter["step"])))
    else:
        step = (end - start) / ((parameter["levels"] or 101) - 1)

    @lru_cache(maxsize=2_048)
    def decode(code: float) -> Any:
        scaled = start + int(code) * step
        return min(max(float(f"{10**scaled:.15g}") if is_log else kind(scaled), low), high)

    return decode


def _point_writer(definition: dict[str, Any]) -> Callable[[str], str]:
    """From stored codes to a stored point, in which a whole number has no decimal point."""
    on_lattice = definition["goal"]["kind"] in ("minimize", "maximize")
    decoders = [_decoder(parameter, on_lattice=on_lattice) for parameter in definition["parameters"]]

    def write(codes: str) -> str:
        values = (decode(code) for decode, code in zip(decoders, json.loads(codes), strict=True))
        return _to_json(
            [int(v) if isinstance(v, float) and v.is_integer() and abs(v) <= 2**53 else v for v in values]
        )

    return write


class _Progress:
    """Says nothing about a migration that is over in a moment."""

    def __init__(self, total: int) -> None:
        self._total, self._done = total, 0
        self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS

    def advance(self, rows: int) -> None:
        self._done += rows
        if time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            log.warning(
                f"Upgrading the database: {self._done:,} of {self._total:,} rows "
                f"({self._done / self._total:.0%}). Stopping now loses nothing."
            )


class _Study:
    def __init__(self, connection: sa.Connection, number: int, definition: str, progress: _Progress) -> None:
        self._connection, self._number, self._progress = connection, number, progress
        self._definition = json.loads(definition)
        self._point = _point_writer(self._definition)

    def copy(self, trials: int, results: int, points: int) -> None:
        slots = {"parameters": [each["name"] for each in self._definition["parameters"]], "outputs": [""]}
        self._query("UPDATE studies SET slots = :slots WHERE number = :study", slots=_to_json(slots))
        self._copy_trials(trials)
        self._copy_results(results)
        self._copy_points(points)
        digests = self._query("SELECT digest FROM old_imports WHERE study = :study").scalars()
        self._insert("imports", "id, digest", [(uuid.uuid4().hex, digest) for digest in digests])

    def _copy_trials(self, count: int) -> None:
        kept = "number, id, status, available_at, replications, time, stream, seed"
        kept += ", worker, handed_out_at, handouts, result"
        for span in _spans(count):
            rows = self._page("old_trials", kept, *span)
            self._insert("trials", f"point, {kept}", [(self._point(codes), *rest) for codes, *rest in rows])

    def _copy_results(self, count: int) -> None:
        kept = "told_at, time, stream, error, outputs"
        for start, end in self._spans_of_results(count):
            told = "SELECT result, number, replications FROM old_trials WHERE study = :study"
            trials = self._query(f"{told} AND result >= :start AND result < :end", start=start, end=end)
            trial_of = {trial.result: (trial.number, trial.replications) for trial in trials}
            rows = [
                (
                    self._point(codes),
                    number,
                    n,
                    None if n is None else _TRIPLE.pack(n, mean + 0.0, (variance or 0.0) + 0.0),
                    *trial_of.get(number, (None, None)),
                    *rest,
                )
                for codes, number, n, mean, variance, *rest in self._page(
                    "old_results", f"number, n, mean, variance, {kept}", start, end
                )
            ]
            self._insert("results", f"point, number, n, summaries, trial, asked, {kept}", rows)

    def _spans_of_results(self, count: int) -> Iterator[tuple[int, int]]:
        """One result may hold megabytes of raw outputs."""
        for start, end in _spans(count):
            held = 0
            large = "SELECT number, length(outputs) FROM old_results WHERE study = :study AND length(outputs) > 1000"
            sizes = self._query(
                f"{large} AND number >= :start AND number < :end ORDER BY number", start=start, end=end
            )
            for number, size in sizes.all():
                if (held := held + size) > _BYTES_PER_PAGE:
                    yield start, number
                    start, held = number, size
            yield start, end

    def _copy_points(self, count: int) -> None:
        kept = "number, effort, failures, error"
        for span in _spans(count):
            rows = []
            for codes, n, mean, squares, *rest in self._page(
                "old_points", f"n, mean, squares, {kept}", *span
            ):
                point = self._point(codes)
                key = hashlib.blake2b(point.encode(), digest_size=12).hexdigest()
                rows.append((point, key, n, _TRIPLE.pack(n, mean, squares), *rest))
            self._insert("points", f"point, key, n, moments, {kept}", rows)

    def _query(self, sql: str, **parameters: Any) -> sa.CursorResult[*tuple[Any, ...]]:
        return self._connection.execute(sa.text(sql), {"study": self._number, **parameters})

    def _page(self, table: str, columns: str, start: int, end: int) -> Rows:
        """Rows that begin with their codes."""
        where = "study = :study AND number >= :start AND number < :end"
        sql = f"SELECT CAST(codes AS TEXT), {columns} FROM {table} WHERE {where} ORDER BY number"
        rows = self._query(sql, start=start, end=end).all()
        self._progress.advance(len(rows))
        return rows

    def _insert(self, table: str, columns: str, rows: Rows) -> None:
        if not rows:
            return
        target, whole_rows = f"{table} (study, {columns})", [(self._number, *row) for row in rows]
        if self._connection.dialect.name == "sqlite":
            marks = ", ".join("?" * len(whole_rows[0]))
            self._connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({marks})", whole_rows)
            return
        driver: Any = self._connection.connection.driver_connection
        with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN") as copy:
            for row in whole_rows:
                copy.write_row(row)


def _spans(count: int) -> Iterator[tuple[int, int]]:
    return ((start, start + _ROWS_PER_PAGE) for start in range(0, count, _ROWS_PER_PAGE))


def _copy(connection: sa.Connection) -> None:
    studies = connection.execute(
        sa.text("SELECT number, next_trial, next_result, next_point FROM studies")
    ).all()
    progress = _Progress(sum(sum(counts) for _, *counts in studies))
    for number, *counts in studies:
        read = sa.text("SELECT definition FROM studies WHERE number = :study")
        definition = connection.execute(read, {"study": number}).scalar_one()
        _Study(connection, number, definition, progress).copy(*counts)
