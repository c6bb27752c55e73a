"""Which parameters matter, and what each does on average."""

from collections.abc import Sequence

from simtell._answer import Json
from simtell._format import level, listing, percent
from simtell_app.report.charts import ACCENT, LINE, Chart, Mark, Scale, padded
from simtell_app.report.elements import Column, Element, card, el, key, note, span_bar, table
from simtell_app.report.scene import Scene
from simtell_app.report.slices import PlotAxis

_NEGLIGIBLE = 0.01
_CURVES = 8
_NAMES_IN_A_SENTENCE = 6


def _share(index: float) -> str:
    return "under 1%" if index < _NEGLIGIBLE else percent(round(min(index, 1), 2))


def _in_words(name: str, ranked: Sequence[Json]) -> str:
    first, idle = ranked[0], [effect["parameter"] for effect in ranked if effect["total"] < _NEGLIGIBLE]
    if len(idle) == len(ranked):
        return f"No parameter changes the predicted {name}."
    said = (
        f"The parameter that matters most is {first['parameter']}: "
        f"alone, it explains {_share(first['main'])} of the variation in the predicted {name}."
    )
    subject = listing(idle) if len(idle) <= _NAMES_IN_A_SENTENCE else f"{len(idle)} of the parameters"
    return f"{said} Little or nothing depends on {subject}." if idle else said


def _bars(effect: Json) -> Element:
    total, main = (min(max(effect[index], 0), 1) for index in ("total", "main"))
    bars = [span_bar(".share.total", (0, total), (0, 1)), span_bar(".share", (0, main), (0, 1))]
    return el("div.interval", bars, aria_hidden="true")


def _average_effect(scene: Scene, axis: PlotAxis, effect: Json, heights: tuple[float, float]) -> Chart:
    rows = [(axis.position(at["value"]) or 0, at["mean"]) for at in effect["curve"]]
    tips = [
        (
            *row,
            f"{axis.name} = {level(at['value'])}\nAverage {scene.answer.amount(scene.output, at['mean'], 4)}",
        )
        for row, at in zip(rows, effect["curve"], strict=True)
    ]
    ends = (rows[0][0], rows[-1][0]) if axis.values is None else (-0.5, len(axis.values) - 0.5)
    along = axis.scale(ends, inset=8)
    along.label = None
    mark = (
        Mark("line", rows, LINE)
        if axis.is_ordered
        else Mark("dots", [(*row, 4) for row in rows], {"fill": ACCENT})
    )
    return Chart(
        f"Average effect of {axis.name}", along, Scale(heights), [mark, Mark("tips_x", tips)], 160, width=260
    )


def effects(scene: Scene, axes: Sequence[PlotAxis], found: Json) -> Element:
    """`found` is the reply of `GET …/effects`."""
    axis_of = {axis.name: axis for axis in axes}
    varying = [effect for effect in found["effects"] if effect["parameter"] in axis_of]
    ranked = sorted(varying, key=lambda effect: -effect["total"])
    drawn = [
        effect for effect in ranked[:_CURVES] if effect["total"] >= _NEGLIGIBLE and len(effect["curve"]) > 1
    ]
    heights = padded([at["mean"] for effect in drawn for at in effect["curve"]] or [0])
    columns: list[Column[Json]] = [
        ("Parameter", ".prose", lambda effect: effect["parameter"]),
        ("Share of the variation", ".wide-only.stretches", _bars),
        ("Alone", ".number", lambda effect: _share(effect["main"])),
        ("With others", ".number", lambda effect: _share(effect["total"])),
    ]
    return card(
        "What matters",
        el("p", _in_words(scene.answer.name(scene.output), ranked)),
        table("Effects", columns, ranked),
        el("div.wide-only", key(("bar", "Alone"), ("band", "With others"))),
        el(
            "div.multiples",
            [_average_effect(scene, axis_of[one["parameter"]], one, heights) for one in drawn],
        ),
        note("The shares are Sobol' main and total indices.", found["note"]),
    )
