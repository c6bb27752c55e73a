"""The colour scales of maps."""

from collections.abc import Sequence

import numpy as np

from simtell._format import resolved
from simtell_app.report.elements import Element, el

# Nine even samples of viridis (van der Walt and Smith), and the ends of a plain blue scale.
VIRIDIS = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")
BLUES = ("#f1f7fd", "#7fb5dc", "#1560a8")
_SHADES = 64
_QUARTERS = np.linspace(0, 1, 5)


def _shades(anchors: Sequence[str]) -> list[str]:
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in anchors]).T
    places = np.linspace(0, len(anchors) - 1, _SHADES)
    mixed = np.array([np.interp(places, range(len(anchors)), channel) for channel in channels]).T
    return [f"#{bytes(colour.tolist()).hex()}" for colour in mixed.round().astype(int)]


def colour_scale(
    values: Sequence[float], anchors: Sequence[str], *, equal_areas: bool
) -> tuple[list[str], Element]:
    """A colour for each value, and the legend. With `equal_areas`, each quarter of the scale is used as often."""
    stops = np.quantile(values, _QUARTERS)
    if not (equal_areas and np.all(np.diff(stops) > 0)):
        stops = np.linspace(stops[0], stops[-1], 5)
    shades = _shades(anchors)
    if stops[0] == stops[-1]:
        shades = [shades[_SHADES // 2]] * _SHADES
    picks = np.interp(values, stops, _QUARTERS * (_SHADES - 1)).round().astype(int)
    labels = [resolved(stop, np.diff(stops).min()) for stop in stops.tolist()]
    crowded = max(map(len, labels)) > 7
    legend = el(
        "div.ramp",
        el("div.colours", style=f"background: linear-gradient(to right, {', '.join(shades[::7])})"),
        el(
            "div.stops",
            [el("span", not (crowded and index % 2) and text) for index, text in enumerate(labels)],
        ),
    )
    return [shades[pick] for pick in picks], legend
