"""A slice along one parameter: the prediction and its band, under the simulated points."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from simtell._answer import Json
from simtell_app.report.charts import (
    ACCENT,
    BAND,
    FAILED,
    LIMIT,
    LINE,
    SIMULATED,
    Chart,
    Mark,
    Scale,
    padded,
)
from simtell_app.report.elements import Element, key
from simtell_app.report.scene import Observation, Scene
from simtell_app.report.sections.outputs import bounds_of, interval_of
from simtell_app.report.slices import Slice

_CROWD = 150


def _interval(predicted: Json) -> tuple[float, float]:
    if predicted.get("low") is None:
        return interval_of(predicted["mean"], predicted["std"])
    return predicted["low"], predicted["high"]


def _observed(scene: Scene, cut: Slice) -> list[Observation]:
    return scene.observations(lambda point: cut.holds(point) and cut.place(point))


def _bounds(scene: Scene) -> list[float]:
    limits = [limit for limit in scene.answer.subject_to if limit["output"] == scene.output]
    return [bound for limit in limits for bound in bounds_of(limit)]


def shared_heights(scene: Scene, cuts: Sequence[Slice]) -> tuple[float, float]:
    """One vertical range for all the curves, so that their slopes compare."""
    ends = [end for cut in cuts for cell in cut.cells for end in _interval(cell.predicted[scene.output])]
    return padded([*ends, *_bounds(scene), *(seen.mean for cut in cuts for seen in _observed(scene, cut))])


def _prediction_marks(rows: list[tuple[Any, ...]], *, joined: bool) -> list[Mark]:
    """A row is x, mean, low, high."""
    if joined:
        line = [row[:2] for row in rows]
        return [Mark("band", [(x, low, high) for x, _, low, high in rows], BAND), Mark("line", line, LINE)]
    rows = [row for row in rows if row[1] is not None]
    bars = {"stroke": ACCENT, "strokeOpacity": 0.25, "strokeWidth": 14}
    return [
        Mark("segments", [(x, low, x, high) for x, _, low, high in rows], bars),
        Mark("dots", [(x, mean, 4) for x, mean, *_ in rows], {"fill": ACCENT}),
    ]


def curve(scene: Scene, cut: Slice, heights: tuple[float, float], caption: str, **size: Any) -> Chart:
    [axis], [grid] = cut.axes, cut.grids
    xs, edges = axis.positions(grid).tolist(), axis.edges(grid)
    span = edges if axis.values is not None else xs
    rows: list[tuple[Any, ...]] = [(x, None, None, None) for x in xs]
    observed = {cut.place(seen.point): seen for seen in _observed(scene, cut)}
    tips, broken = [], [False] * len(xs)
    for cell in cut.cells:
        [index], predicted = cell.indices, cell.predicted[scene.output]
        rows[index] = (xs[index], predicted["mean"], *_interval(predicted))
        broken[index] = bool(scene.broken_limits(cell))
        seen = observed.get(cut.place(cell.point))
        average = f"\n{scene.describe_average(seen)}" if seen else ""
        tips.append((xs[index], predicted["mean"], scene.describe(cut, cell) + average))

    runs = [list(run) for is_broken, run in groupby(range(len(xs)), broken.__getitem__) if is_broken]
    veils = [
        (
            max(edges[run[0]], span[0]),
            heights[0],
            min(edges[run[-1] + 1], span[-1]),
            heights[1],
            "var(--muted)",
        )
        for run in runs
    ]
    crowded = len(observed) > _CROWD
    dots = [(*place, seen.mean, 1.2 if crowded else 3) for place, seen in observed.items() if place]
    floor = heights[0] + 0.03 * (heights[1] - heights[0])
    marks = [
        Mark("cells", veils, {"fillOpacity": 0.16}, "breaks-limit"),
        Mark("segments", [(span[0], bound, span[-1], bound) for bound in _bounds(scene)], LIMIT),
        *_prediction_marks(rows, joined=axis.is_ordered and len(cut.cells) > 2),
        Mark(
            "dots", dots, {"fill": "var(--text)", "fillOpacity": 0.6} if crowded else SIMULATED, "simulated"
        ),
        Mark("dots", [(x, floor, 4) for [x] in scene.failures(cut)], FAILED),
    ]
    for mark in scene.landmarks(cut):
        height = float(np.interp(mark.place[0], [tip[0] for tip in tips], [tip[1] for tip in tips]))
        marks.append(Mark("dots", [(mark.place[0], height, mark.radius)], mark.paint))
    explanation = "The line is the prediction, the band its 95% interval, and the circles simulated averages."
    x = axis.scale(span, inset=8)
    if caption == axis.name:
        x.label = None
    return Chart(caption, x, Scale(heights), [*marks, Mark("tips_x", tips)], explanation=explanation, **size)


def curve_key(scene: Scene, cuts: Sequence[Slice]) -> Element:
    most_observed = max(len(_observed(scene, cut)) for cut in cuts)
    observed = "Evaluated" if scene.answer.run_noun == "evaluation" else "Simulated average"
    return key(
        ("line", "Prediction"),
        ("band", "95% interval"),
        most_observed and ("faint" if most_observed > _CROWD else "dot", observed),
        any(map(scene.failures, cuts)) and ("failed", "Failed"),
        *dict.fromkeys(mark.key for cut in cuts for mark in scene.landmarks(cut)),
        _bounds(scene) and ("limit", "Limit"),
        any(scene.broken_limits(cell) for cut in cuts for cell in cut.cells) and ("veil", "Breaks a limit"),
    )
