"""From a design to the replications at each of its points, in a study's codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Invalid, pointer_to
from simtell_app.schemas.parameters import BoolParameter, FloatParameter
from simtell_app.strategies.base import FinishedDesign
from simtell_app.strategies.codec import Codec
from simtell_app.strategies.dataset import Codes


@dataclass(frozen=True)
class DesignSchedule:
    """`replications[i]` at `points[i]`, in trials of at most `batch`."""

    points: Sequence[Codes]
    replications: Ints
    batch: int
    warnings: Sequence[str]

    @property
    def trials(self) -> Ints:
        return -(-self.replications // self.batch)


def with_design_axes(definition: StudyDefinition, design: FinishedDesign | None) -> StudyDefinition:
    """A definition without parameters gets a continuous float for each axis, which spans the design's space."""
    if definition.parameters or design is None:
        return definition
    space = design.request.get("space") or {"low": [design.request["low"]], "high": [design.request["high"]]}
    corners = space.get("points") or [space["low"], space["high"]]
    places = np.vstack([corners, np.reshape(design.result["points"], (-1, len(corners[0])))])
    unnamed = ["t"] if design.request["kind"] == "regular" else [f"x{k + 1}" for k in range(places.shape[1])]
    parameters = [
        FloatParameter(name=name, type="float", low=min(values), high=max(values), continuous=True)
        for name, values in zip(design.request.get("axes") or unnamed, places.T.tolist(), strict=True)
    ]
    if clash := set(definition.output_names).intersection(parameter.name for parameter in parameters):
        raise Invalid("/outputs/0", f"{clash.pop()!r} names both an axis of the design and an output.")
    return definition.model_copy(update={"parameters": parameters})


def in_study_order(design: FinishedDesign, definition: StudyDefinition) -> FinishedDesign:
    """The design with its points and kernel in the order of the study's parameters, if its axes have names."""
    axes, names = design.request.get("axes"), [parameter.name for parameter in definition.parameters]
    if axes is None or axes == names:
        return design
    listed = ", ".join(map(repr, axes))
    for index, name in enumerate(names):
        if name not in axes:
            raise Invalid(
                f"/parameters/{index}/name", f"The design has no axis {name!r}. Its axes are {listed}."
            )
    if len(names) < len(axes):
        raise Invalid("/parameters", f"Give a parameter for each of the design's axes: {listed}.")
    order, kernel = [axes.index(name) for name in names], design.request["kernel"]
    theta = np.broadcast_to(kernel["theta"], len(axes))[order].tolist()
    return FinishedDesign(
        {**design.request, "axes": names, "kernel": {**kernel, "theta": theta}},
        {**design.result, "points": np.array(design.result["points"])[:, order].tolist()},
    )


def schedule_of(design: FinishedDesign, definition: StudyDefinition) -> DesignSchedule:
    """Raises `Invalid` unless the parameters, in order, can take every point that has effort."""
    sites = np.array(design.result["points"], dtype=float).reshape(len(design.result["points"]), -1)
    if sites.shape[1] != len(definition.parameters):
        raise Invalid(
            "/parameters",
            f"Give one parameter per axis of the design, in order: it has {sites.shape[1]}, "
            f"and the study {len(definition.parameters)}.",
        )
    batch = 1 if design.request["kind"] == "regular" else definition.replications
    replications, warnings = _replications(design, definition, batch)
    totals: dict[Codes, int] = {}
    used = replications > 0
    for point, count in zip(_encoded(sites[used], definition), replications[used].tolist(), strict=True):
        totals[point] = totals.get(point, 0) + count
    if definition.deterministic and max(totals.values()) > 1:
        totals = dict.fromkeys(totals, 1)
        warnings = ["The design repeats points, but the study is `deterministic`, so each is run once."]
    if design.request["kind"] == "allocation":
        batch = definition.max_replications or batch
    return DesignSchedule(list(totals), np.array(list(totals.values())), batch, warnings)


def _replications(design: FinishedDesign, definition: StudyDefinition, batch: int) -> tuple[Ints, list[str]]:
    request, result = design.request, design.result
    if request["kind"] == "regular":
        return np.ones(len(result["points"]), dtype=np.int64), []
    if request["kind"] == "allocation":
        return _rounded_effort(result)
    if result.get("counts") is not None:
        return batch * np.array(result["counts"]), []
    weights = np.array(result["weights"])
    if request.get("runs") is not None:
        return batch * _apportion(weights, min(request["runs"], 2**62 // batch)), []
    return _apportion(weights, int(definition.budget or batch * len(weights))), []


def _rounded_effort(result: Mapping[str, Any]) -> tuple[Ints, list[str]]:
    effort = np.array(result["effort"], dtype=float)
    if (effort == effort.round()).all():
        return effort.astype(np.int64), []
    total = max(round(effort.sum()), int(np.count_nonzero(effort)))
    return _apportion(effort, total), [
        f"The design's effort of {effort.sum():.6g} was rounded to {total:,} whole replications, at least one at "
        "each site that has any. An allocation with `integer` set is optimal as it stands."
    ]


def _apportion(shares: Floats, total: int) -> Ints:
    """Whole counts near the shares. Every positive share gets at least 1, if the total allows."""
    from simtell_app.numerics.allocation.rounding import round_cumulatively

    floor = (shares > 0).astype(np.int64)
    if total < floor.sum():
        return round_cumulatively(shares, total)
    claims = np.maximum(shares / shares.sum() * total - floor, 0)
    return floor + round_cumulatively(claims, total - int(floor.sum())) if claims.any() else floor


def _encoded(sites: Floats, definition: StudyDefinition) -> list[Codes]:
    codec = Codec(definition)
    flags = {parameter.name for parameter in definition.parameters if isinstance(parameter, BoolParameter)}
    points = {
        f"/{row}": {
            name: bool(value) if name in flags and value in (0, 1) else value
            for name, value in zip(codec.names, site, strict=True)
        }
        for row, site in enumerate(sites.tolist())
    }
    try:
        return codec.encode(points, on_levels=True)
    except Invalid as error:
        _, row, *name = error.pointer.split("/")
        culprit = [pointer_to(name) for name in codec.names].index(f"/{name[0]}") if name else None
        raise Invalid(
            "/constraints" if culprit is None else f"/parameters/{culprit}",
            f"The study cannot run the design's point {sites[int(row)].tolist()}. {error.detail} "
            "The parameters stand for the design's axes: by name if it names them, or else in order.",
        ) from None
