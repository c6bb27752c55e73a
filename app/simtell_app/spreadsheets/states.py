"""What a column of trials' states says, as Optuna, Ax, an export and others write it."""

from simtell_app.spreadsheets.rows import Cell

COMPLETE, FAILED, WITHDRAWN, UNFINISHED = "complete", "failed", "withdrawn", "unfinished"
_WORDS = {
    COMPLETE: "complete completed finished done ok success succeeded successful",
    FAILED: "fail failed failure error errored crashed timeout",
    WITHDRAWN: "withdrawn",
    # A pruned trial has a value, but from part of a run.
    UNFINISHED: "running waiting pending queued candidate staged pruned early_stopped abandoned cancelled canceled",
}
_STATE_OF = {word: state for state, text in _WORDS.items() for word in text.split()}


def state_of(cell: Cell) -> str | None:
    """None for any other word. An old Optuna writes TrialState.COMPLETE."""
    return _STATE_OF.get(str(cell).strip().casefold().rpartition(".")[2].replace(" ", "_"))
