"""What a metamodel cannot serve, refused when the study is created."""

import math

from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.goals import KrigingModel
from simtell_app.strategies.base import Setup
from simtell_app.strategies.metamodel.report import TRENDS

# The families are compared on 300 sites, which must leave some over.
_MOST_TERMS = 200


def check_metamodel(setup: Setup, model: KrigingModel, unordered: tuple[int, ...]) -> None:
    definition, space = setup.definition, setup.space
    for field in ("max_replications", "deterministic"):
        if definition.counts_time and getattr(definition, field):
            raise Invalid(
                f"/{field}",
                f"With the effort `time`, the method chooses the length of a noisy run. Leave out {field}.",
            )
    if model.kernel is not None:
        model.kernel.check_dimension(space.dimension, "/goal/model/kernel")
        if model.kernel.family == "cosine" and unordered:
            raise Invalid(
                "/goal/model/kernel/family",
                "`cosine` cannot relate more than two categories. Take another family.",
            )
    if degree := TRENDS.index(model.trend):
        if model.mean is not None:
            raise Invalid(
                "/goal/model/mean", f"A {model.trend} trend estimates its own constant. Leave out the mean."
            )
        terms = math.comb(space.dimension - len(unordered) + degree, degree)
        terms += sum((space.axes[axis].levels or 1) - 1 for axis in unordered)
        if terms > _MOST_TERMS:
            raise Invalid(
                "/goal/model/trend",
                f"A {model.trend} trend in these parameters has {terms:,} terms, and the limit is {_MOST_TERMS}.",
            )
