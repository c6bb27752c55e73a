"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "designs",
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=True),
        sa.Column("lease_until", sa.Double(), nullable=True),
        sa.Column("claimed_at", sa.Double(), nullable=True),
        sa.Column("holder", sa.Text(), nullable=True),
        sa.Column("fence", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("attempts", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("request", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("result", sa.JSON(none_as_null=True), nullable=True),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_designs")),
        sa.UniqueConstraint("id", name=op.f("uq_designs_id")),
    )
    op.create_index(op.f("ix_designs_due_at"), "designs", ["due_at"], unique=False)
    op.create_table(
        "queries",
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=True),
        sa.Column("lease_until", sa.Double(), nullable=True),
        sa.Column("claimed_at", sa.Double(), nullable=True),
        sa.Column("holder", sa.Text(), nullable=True),
        sa.Column("fence", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("attempts", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("request", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("reply", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("refusal", sa.JSON(none_as_null=True), nullable=True),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_queries")),
        sa.UniqueConstraint("id", name=op.f("uq_queries_id")),
    )
    op.create_index(op.f("ix_queries_due_at"), "queries", ["due_at"], unique=False)
    op.create_table(
        "replays",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("reply", sa.JSON(none_as_null=True), nullable=False),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_replays")),
    )
    op.create_index(op.f("ix_replays_created_at"), "replays", ["created_at"], unique=False)
    op.create_table(
        "workers",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("seen_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_workers")),
    )
    op.create_table(
        "studies",
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=True),
        sa.Column("lease_until", sa.Double(), nullable=True),
        sa.Column("claimed_at", sa.Double(), nullable=True),
        sa.Column("holder", sa.Text(), nullable=True),
        sa.Column("fence", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("attempts", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("design", sa.Integer(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("stop_reason", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("updated_at", sa.Double(), nullable=False),
        sa.Column("version", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("assessed_version", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("stalled_version", sa.BigInteger(), nullable=True),
        sa.Column("demand", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("last_demand", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("charged", sa.Double(), server_default="0", nullable=False),
        sa.Column("handed_out", sa.Double(), server_default="0", nullable=False),
        sa.Column("job_seconds", sa.Double(), server_default="0", nullable=False),
        sa.Column("next_trial", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("trials_queued", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("trials_running", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("trials_done", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("trials_failed", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("failure_streak", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("failing_since", sa.Double(), nullable=True),
        sa.Column("last_failure", sa.Text(), nullable=True),
        sa.Column("forgiven_results", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("next_result", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("next_point", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("replications_used", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("points_simulated", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("replications_charted", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("definition", sa.Text(), nullable=False),
        sa.Column("created_with", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("findings", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("state", sa.JSON(none_as_null=True), nullable=False),
        sa.ForeignKeyConstraint(["design"], ["designs.number"], name=op.f("fk_studies_design")),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_studies")),
        sa.UniqueConstraint("id", name=op.f("uq_studies_id")),
        sa.UniqueConstraint("name", name=op.f("uq_studies_name")),
    )
    op.create_index(op.f("ix_studies_design"), "studies", ["design"], unique=False)
    op.create_index(op.f("ix_studies_due_at"), "studies", ["due_at"], unique=False)
    op.create_table(
        "imports",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.number"], name=op.f("fk_imports_study"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "digest", name=op.f("pk_imports")),
    )
    op.create_table(
        "points",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("codes", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("n", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("mean", sa.Double(), server_default="0", nullable=False),
        sa.Column("squares", sa.Double(), server_default="0", nullable=False),
        sa.Column("effort", sa.Double(), server_default="0", nullable=False),
        sa.Column("failures", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.number"], name=op.f("fk_points_study"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "number", name=op.f("pk_points")),
    )
    op.create_index(op.f("ix_points_study"), "points", ["study", "key"], unique=True)
    op.create_table(
        "progress",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("replications_used", sa.BigInteger(), nullable=False),
        sa.Column("value", sa.Double(), nullable=True),
        sa.Column("std", sa.Double(), nullable=True),
        sa.Column("probability", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.number"], name=op.f("fk_progress_study"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "replications_used", name=op.f("pk_progress")),
    )
    op.create_table(
        "results",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("told_at", sa.Double(), nullable=False),
        sa.Column("codes", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("n", sa.BigInteger(), nullable=True),
        sa.Column("mean", sa.Double(), nullable=True),
        sa.Column("variance", sa.Double(), nullable=True),
        sa.Column("time", sa.Double(), nullable=True),
        sa.Column("stream", sa.BigInteger(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("outputs", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.number"], name=op.f("fk_results_study"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "number", name=op.f("pk_results")),
    )
    op.create_table(
        "trials",
        sa.Column("study", sa.Integer(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("available_at", sa.Double(), nullable=True),
        sa.Column("codes", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("replications", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.Double(), nullable=True),
        sa.Column("stream", sa.BigInteger(), nullable=True),
        sa.Column("seed", sa.BigInteger(), nullable=False),
        sa.Column("worker", sa.Text(), nullable=True),
        sa.Column("handed_out_at", sa.Double(), nullable=True),
        sa.Column("handouts", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("result", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(
            ["study"], ["studies.number"], name=op.f("fk_trials_study"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study", "number", name=op.f("pk_trials")),
        sa.UniqueConstraint("id", name=op.f("uq_trials_id")),
    )
    op.create_index(op.f("ix_trials_study"), "trials", ["study", "available_at"], unique=False)
