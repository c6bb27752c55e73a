"""The schema. A change here needs a migration.

Times are seconds since 1970 by the database's clock. A `point` is a JSON list of the user's values, and the binary
columns are little-endian arrays; `service/layout.py` packs both.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)

_Json = JSON(none_as_null=True)


def _resource_columns() -> list[Column[Any]]:
    return [
        Column("number", Integer, primary_key=True),
        Column("id", Text, nullable=False, unique=True),
        Column("created_at", Double, nullable=False),
    ]


def _job_columns() -> list[Column[Any]]:
    """A row with work for a worker: due while `due_at` is set, and being worked on until `lease_until`."""
    return [
        Column("due_at", Double, index=True),
        Column("lease_until", Double),
        Column("claimed_at", Double),
        Column("holder", Text),
        _counter("fence"),
        _counter("attempts"),
    ]


def _counter(name: str) -> Column[int]:
    return Column(name, BigInteger, nullable=False, server_default="0")


def _amount(name: str) -> Column[float]:
    return Column(name, Double, nullable=False, server_default="0")


def _flag(name: str) -> Column[bool]:
    return Column(name, Boolean, nullable=False, server_default=false())


def _study() -> Column[int]:
    return Column("study", ForeignKey("studies.number", ondelete="CASCADE"), primary_key=True)


designs = Table(
    "designs",
    metadata,
    *_resource_columns(),
    *_job_columns(),
    Column("kind", Text, nullable=False),
    Column("error", Text),
    Column("request", _Json, nullable=False),
    Column("result", _Json),
)

studies = Table(
    "studies",
    metadata,
    *_resource_columns(),
    *_job_columns(),
    Column("name", Text, unique=True),
    Column("design", ForeignKey("designs.number"), index=True),
    Column("status", Text, nullable=False),
    Column("stop_reason", Text),
    Column("error", Text),
    Column("updated_at", Double, nullable=False),
    # Every tell and patch raises `version`. `findings` reflect `assessed_version`, and at `stalled_version`
    # the method had nothing to offer until a pending trial is told.
    _counter("version"),
    _counter("assessed_version"),
    Column("stalled_version", BigInteger),
    # Trials that asks are waiting for, and how many the last plan was asked for.
    _counter("demand"),
    _counter("last_demand"),
    # Effort planned, the queued trials included, and effort handed out.
    _amount("charged"),
    _amount("handed_out"),
    _amount("job_seconds"),
    _counter("next_trial"),
    _counter("trials_queued"),
    _counter("trials_running"),
    _counter("trials_done"),
    _counter("trials_failed"),
    _counter("failure_streak"),
    Column("failing_since", Double),
    Column("last_failure", Text),
    # Failures logged before this number no longer count against their points.
    _counter("forgiven_results"),
    _counter("next_result"),
    _counter("next_point"),
    _counter("replications_used"),
    _counter("points_simulated"),
    _counter("replications_charted"),
    Column("definition", Text, nullable=False),
    Column("created_with", _Json, nullable=False),
    Column("findings", _Json, nullable=False),
    Column("state", _Json, nullable=False),
    Column("slots", Text, nullable=False, server_default=""),
    # Raised when the question changes or the data do not simply grow. All that was worked out before is then void.
    _counter("revision"),
    # Trials that no ask has wanted yet, planned at `ahead_version`.
    Column("plan_ahead", _Json),
    Column("ahead_version", BigInteger),
)

trials = Table(
    "trials",
    metadata,
    _study(),
    Column("number", BigInteger, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("status", Text, nullable=False),
    # When it can be handed out: the end of its lease if running, and null once told. If queued it is minus its
    # number, or between 0 and 1 if `requested`. Downwards from now, one index so gives the expired trials and
    # then the queue in order.
    Column("available_at", Double),
    Column("point", Text, nullable=False),
    Column("replications", BigInteger, nullable=False),
    Column("time", Double),
    Column("stream", BigInteger),
    Column("seed", BigInteger, nullable=False),
    Column("worker", Text),
    Column("handed_out_at", Double),
    _counter("handouts"),
    Column("result", BigInteger),
    Column("seeds", LargeBinary),
    _flag("requested"),
    # It was running when the study was edited.
    _flag("outdated"),
    Index(None, "study", "available_at"),
)

# A log in which only `withdrawn` ever changes. A failure has an `error` and no numbers.
# `asked` is the number of replications that the result's `trial` asked for.
results = Table(
    "results",
    metadata,
    _study(),
    Column("number", BigInteger, primary_key=True),
    Column("told_at", Double, nullable=False),
    Column("point", Text, nullable=False),
    Column("n", BigInteger),
    Column("summaries", LargeBinary),
    Column("time", Double),
    Column("stream", BigInteger),
    Column("error", Text),
    Column("trial", BigInteger),
    Column("asked", BigInteger),
    _flag("withdrawn"),
    Column("seeds", LargeBinary),
    Column("outputs", LargeBinary),
)

# The results that count, pooled by point. `key` is a digest of `point`.
points = Table(
    "points",
    metadata,
    _study(),
    Column("number", BigInteger, primary_key=True),
    Column("key", Text, nullable=False),
    Column("point", Text, nullable=False),
    _counter("n"),
    Column("moments", LargeBinary, nullable=False),
    _amount("effort"),
    _counter("failures"),
    Column("error", Text),
    Index(None, "study", "key", unique=True),
)

progress = Table(
    "progress",
    metadata,
    _study(),
    Column("replications_used", BigInteger, primary_key=True),
    Column("value", Double),
    Column("std", Double),
    Column("probability", Double),
)

# A file brought the results from `first_result` up to `end_result`. Schema 0001 kept only the digest of its data.
imports = Table(
    "imports",
    metadata,
    _study(),
    Column("id", Text, primary_key=True),
    Column("digest", Text, nullable=False),
    Column("source", _Json),
    Column("first_result", BigInteger),
    Column("end_result", BigInteger),
)

# A prediction or an estimate on its way to a worker and back.
queries = Table(
    "queries",
    metadata,
    *_resource_columns(),
    *_job_columns(),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("request", _Json, nullable=False),
    Column("reply", _Json),
    Column("refusal", _Json),
)

replays = Table(
    "replays",
    metadata,
    Column("key", Text, primary_key=True),
    Column("fingerprint", Text, nullable=False),
    Column("created_at", Double, nullable=False, index=True),
    Column("reply", _Json, nullable=False),
)

workers = Table(
    "workers", metadata, Column("id", Text, primary_key=True), Column("seen_at", Double, nullable=False)
)
