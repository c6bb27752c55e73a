"""A chart as static SVG, which needs no script and no style sheet."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any

from simtell._format import number, shortened
from simtell_app.report.charts import Chart, Mark, Paint, Scale
from simtell_app.report.elements import Element, el

# The light theme of page.css.
PALETTE = {
    "page": "#f4f6f9",
    "card": "#ffffff",
    "line": "#dfe4ec",
    "text": "#17202e",
    "muted": "#596579",
    "accent": "#1f5fd1",
    "good": "#15713f",
    "warn": "#8a5700",
    "bad": "#b92525",
    "best": "#f0442e",
}
_CHARACTER_WIDTH = 6.5
_LABEL_LENGTH = 18
_TOP = 10

Project = Callable[[float], float]


def _round_values(low: float, high: float, most: int) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten."""
    least_step = (high - low) / most
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= 0.8 * least_step)
    return [index * step for index in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def _ticks(scale: Scale, most: float) -> list[tuple[float, str]]:
    low, high = scale.domain
    most = max(int(most), 2)
    if scale.names is not None:
        named = [(float(index), shortened(name, _LABEL_LENGTH)) for index, name in enumerate(scale.names)]
        return named[:: math.ceil(len(named) / most)]
    if scale.log and high >= 30 * low:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        factors = (1,) if len(powers) > 4 else (1, 3)
        values = [factor * 10.0**power for power in powers for factor in factors]
        values = [value for value in values if low <= value <= high]
        values = values[:: math.ceil(len(values) / most)]
    else:
        values = [value for value in _round_values(low, high, most) if not scale.whole or value % 1 == 0]
    return [(value, number(value, 12)) for value in values]


def _widest(ticks: Sequence[tuple[float, str]]) -> float:
    return _CHARACTER_WIDTH * max((len(text) for _, text in ticks), default=1)


def _legible(ticks: Sequence[tuple[float, str]], x: Project) -> Iterator[tuple[float, str]]:
    """Those whose labels run neither off the left edge nor into the one before."""
    taken = 0.0
    for value, text in ticks:
        half = _CHARACTER_WIDTH * len(text) / 2
        if x(value) - half >= taken:
            taken = x(value) + half
            yield value, text


def _projection(scale: Scale, start: float, end: float) -> Project:
    warp: Project = math.log if scale.log else float
    low, high = map(warp, scale.domain)
    return lambda value: round(start + (end - start) * (warp(value) - low) / (high - low), 1)


def _attributes(paint: Paint) -> dict[str, Any]:
    """Plot's names as SVG's, and the page's colour variables as colours."""
    return {
        re.sub("[A-Z]", lambda upper: f"-{upper[0].lower()}", name): re.sub(
            r"var\(--(\w+)\)", lambda variable: PALETTE[variable[1]], str(value)
        )
        for name, value in {"fill": "none", **paint}.items()
        if name != "symbol"
    }


def _symbol(shape: str | None, x: float, y: float, r: float) -> str:
    r, side = round(r, 1), round(2 * r, 1)
    if shape == "times":
        return f"M{x},{y}m-{r},-{r}l{side},{side}m0,-{side}l-{side},{side}"
    if shape == "diamond2":
        return f"M{x},{y}m0,-{r}l{r},{r}l-{r},{r}l-{r},-{r}z"
    if shape == "square":
        return f"M{x},{y}m-{r},-{r}h{side}v{side}h-{side}z"
    return f"M{x},{y}m-{r},0a{r},{r} 0 1 0 {side},0a{r},{r} 0 1 0 -{side},0"


def _outlines(mark: Mark, x: Project, y: Project) -> Iterator[str]:
    if mark.kind == "dots":
        yield from (_symbol(mark.paint.get("symbol"), x(a), y(b), r) for a, b, r in mark.rows)
    elif mark.kind == "segments":
        yield from (f"M{x(a)},{y(b)}L{x(c)},{y(d)}" for a, b, c, d in mark.rows)
    elif mark.kind in ("line", "band"):
        runs = (list(run) for is_gap, run in groupby(mark.rows, lambda row: row[1] is None) if not is_gap)
        for run in runs:
            corners = [row[:2] for row in run] + [
                (row[0], row[2]) for row in run[::-1] if mark.kind == "band"
            ]
            yield "M" + "L".join(f"{x(a)},{y(b)}" for a, b in corners)


def _paths(mark: Mark, x: Project, y: Project) -> list[Element]:
    if mark.kind != "cells":
        outline = "".join(_outlines(mark, x, y))
        return [el("path", d=outline, **_attributes(mark.paint))] if outline else []
    by_colour = defaultdict(list)
    for a, b, c, d, colour in mark.rows:
        by_colour[colour].append(f"M{x(a)},{y(b)}H{x(c)}V{y(d)}H{x(a)}z")
    return [
        el(
            "path",
            d="".join(cells),
            shape_rendering="crispEdges",
            **_attributes(mark.paint | {"fill": colour}),
        )
        for colour, cells in by_colour.items()
    ]


def draw(chart: Chart) -> Element:
    width, height = chart.width, chart.height
    margin = 40 if chart.x.label else 24
    vertical = _ticks(chart.y, (height - _TOP - margin) / (18 if chart.y.names else 42))
    left = round(_widest(vertical) + (28 if chart.y.label else 10))
    room = width - left - 20
    spacing = max(0 if chart.x.names else 55, _widest(_ticks(chart.x, room / 40)) + 14)
    horizontal = _ticks(chart.x, room / spacing)
    right, bottom = width - round(max(10, _widest(horizontal) / 2)), height - margin
    x = _projection(chart.x, left + chart.x.inset, right - chart.x.inset)
    y = _projection(chart.y, bottom, _TOP)
    horizontal = list(_legible(horizontal, x))

    rules = [f"M{left - 4},{y(value)}H{right if chart.grid else left}" for value, _ in vertical]
    rules += [f"M{x(value)},{bottom}v4" for value, _ in horizontal]
    labels = [el("text", text, x=left - 7, y=y(value), dy=4, text_anchor="end") for value, text in vertical]
    labels += [el("text", text, x=x(value), y=bottom + 16) for value, text in horizontal]
    if chart.x.label:
        labels.append(el("text", shortened(chart.x.label, 36), x=(left + right) / 2, y=height - 6))
    if chart.y.label:
        turn = f"translate(11 {(_TOP + bottom) / 2}) rotate(-90)"
        labels.append(el("text", shortened(chart.y.label, 36), transform=turn))
    return el(
        "svg.plot",
        el("rect", width=width, height=height, fill=PALETTE["card"]),
        el("path", d="".join(rules), stroke=PALETTE["line"]),
        el("g", labels, fill=PALETTE["muted"], text_anchor="middle"),
        [_paths(mark, x, y) for mark in chart.marks],
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        width=width,
        height=height,
        font_family="system-ui, sans-serif",
        font_size=11.5,
        role="img",
        aria_label=chart.caption,
    )
