"""The predicted response: a map or a curve, and a slice along every parameter."""

import json
from collections.abc import Sequence
from typing import Any

from simtell._answer import Json
from simtell._format import level, listing, number, point_text, shortened
from simtell_app.report.charts import FULL_WIDTH
from simtell_app.report.curve import curve, curve_key, shared_heights
from simtell_app.report.elements import Element, card, el, note
from simtell_app.report.heat_map import heat_maps
from simtell_app.report.scene import Scene
from simtell_app.report.slices import PlotAxis, Slice, Slicer

_MAP_SIDE = 51
_CURVE_POINTS = 401
_ROUGH_CURVE_POINTS = 1201
_SMALL_CURVE_POINTS = 41
_CATEGORIES = 100
_HELD_CHOICES = 21


def main_slice(scene: Scene, slicer: Slicer, across: str | None, up: str | None, relevance: Json) -> Slice:
    """Without a choice, it is along the two parameters that matter most. An empty `up` asks for a curve."""
    ranked = sorted(slicer.varying, key=lambda axis: -(relevance.get(axis.name) or 0))
    axes = [axis for name in (across, up) for axis in slicer.varying if axis.name == name]
    axes = list(dict.fromkeys([*axes, *sorted(ranked[:2], key=lambda axis: axis.index)]))[
        : 1 if up == "" else 2
    ]
    # Two parameters that an equality ties together would give only a line of cells.
    if up is None and not slicer.balancers(axes) and slicer.balancers(axes[:1]):
        axes = axes[:1]
    if len(axes) == 2:
        return slicer.cut(axes, _MAP_SIDE)
    points = _ROUGH_CURVE_POINTS if scene.answer.run_noun == "evaluation" else _CURVE_POINTS
    return slicer.cut(axes, points if axes[0].is_ordered else _CATEGORIES)


def every_slice(slicer: Slicer) -> list[Slice]:
    cuts = [slicer.cut([axis], _SMALL_CURVE_POINTS) for axis in slicer.varying]
    return [cut for cut in cuts if cut.cells]


def _choice(label: str, options: Sequence[tuple[Any, str]], chosen: Any, **name: str) -> Element:
    """The page sends the chosen value back under `data-view` or `data-held`."""
    items = [
        el("option", text, value=json.dumps(value), selected="" if value == chosen else None)
        for value, text in options
    ]
    return el("label", label, el("select", items, aria_label=label, **name))


def _controls(scene: Scene, slicer: Slicer, cut: Slice) -> tuple[Element, Element | None]:
    def names(axes: Sequence[PlotAxis]) -> list[tuple[str, str]]:
        return [(axis.name, axis.name) for axis in axes]

    across, up = cut.axes[0], cut.axes[1].name if len(cut.axes) == 2 else ""
    outputs = [(name, name) for name in scene.answer.units]
    ups = [*names([axis for axis in slicer.varying if axis is not across]), ("", "The output (a curve)")]
    chosen = el(
        "div.row",
        len(outputs) > 1 and _choice("Output", outputs, scene.output, data_view="output"),
        len(slicer.varying) > 1
        and [
            _choice("Across", names(slicer.varying), across.name, data_view="across"),
            _choice("Up", ups, up, data_view="up"),
        ],
    )
    if not cut.held:
        return chosen, None
    held = []
    for axis in (axis for axis in slicer.varying if axis.name in cut.held):
        values = slicer.choices(axis, _HELD_CHOICES if axis.is_ordered else _CATEGORIES)
        options = [(value, level(value)) for value in values]
        held.append(_choice(axis.name, options, cut.held[axis.name], data_held=axis.name))
    reset = el("button", "Reset", type="button", data_reset="")
    return chosen, el("details", el("summary.muted", _held_at(cut)), el("div.row", held, reset))


def _held_at(cut: Slice) -> str:
    return f"Held at {shortened(point_text(cut.held), 300)}"


def _plots(scene: Scene, cut: Slice) -> list[Any]:
    if not cut.cells:
        return [note("No point of this slice meets the constraints.")]
    if len(cut.axes) == 2:
        return heat_maps(scene, cut)
    caption = f"Predicted {scene.answer.label(scene.output)}"
    return [
        curve(scene, cut, shared_heights(scene, [cut]), caption, height=340, width=FULL_WIDTH),
        curve_key(scene, [cut]),
    ]


def prediction(scene: Scene, slicer: Slicer, cut: Slice, refusal: str | None, *, controls: bool) -> Element:
    """`refusal` says why there are no predictions."""
    chosen, held = _controls(scene, slicer, cut) if controls else (None, note(cut.held and _held_at(cut)))
    total = scene.answer.study["points_simulated"]
    remarks = note(
        total > len(scene.tried)
        and f"Showing a random {number(len(scene.tried))} of the {number(total)} simulated points.",
        *(f"{axis.name} varies too, so that its equality holds." for axis in cut.balancers),
        len(cut.cells) == 1 and "The constraints leave only one point of this grid.",
    )
    return el(
        "section.card",
        el("div.row.spread", el("h2", "Prediction"), chosen),
        held,
        note(refusal) if refusal else [_plots(scene, cut), remarks],
        aria_label="Prediction",
    )


def slices(scene: Scene, slicer: Slicer, cuts: Sequence[Slice]) -> Element:
    heights, label = shared_heights(scene, cuts), scene.answer.label(scene.output)
    balancers = list(dict.fromkeys(axis.name for cut in cuts for axis in cut.balancers))
    return card(
        "One parameter at a time",
        note(
            f"The predicted {label} as each parameter moves from {shortened(point_text(slicer.through), 300)}.",
            balancers and f"To keep each equality, {listing(balancers)} may move too.",
        ),
        el(
            "div.multiples",
            [curve(scene, cut, heights, cut.axes[0].name, height=180, width=260) for cut in cuts],
        ),
        curve_key(scene, cuts),
    )
