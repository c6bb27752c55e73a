"""What `auto` saves between plans. With the data, it is enough to rebuild every cache exactly."""

from pydantic import BaseModel, ConfigDict

from simtell_app.numerics.spectral.likelihood import Fit
from simtell_app.strategies.auto.audit import Audit


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class Round(_Frozen):
    """A survey of the space under `fit`, on the first `batches` results, with the `failed` nodes known then.

    `fitted` counts the points and results that the fit saw. An `exhaustive` survey weighs every point.
    """

    fit: Fit
    fitted: tuple[int, int]
    batches: int
    failed: tuple[int, ...]
    exhaustive: bool


class State(_Frozen):
    """`misfit` says that a dip has outlasted a second run, so that the next refit should come early."""

    round: Round | None = None
    audit: Audit | None = None
    misfit: bool = False
