"""What a plot shows, apart from how it is drawn: by `svg.py` in a report, and by `charts/marks.js` on a page."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Paint = dict[str, Any]

# Of a chart that has a row of the report to itself.
FULL_WIDTH = 760

ACCENT = "var(--accent)"
LINE: Paint = {"stroke": ACCENT, "strokeWidth": 2}
BAND: Paint = {"fill": ACCENT, "fillOpacity": 0.2}
ERROR_BAR: Paint = {"stroke": ACCENT, "strokeOpacity": 0.45}
GUIDE: Paint = {"stroke": "var(--muted)", "strokeDasharray": "4 4"}
LIMIT: Paint = {"stroke": "var(--best)", "strokeDasharray": "5 3", "strokeWidth": 1.5}
SIMULATED: Paint = {"fill": "#fff", "stroke": "#17202e", "strokeWidth": 0.9}
FAILED: Paint = {"symbol": "times", "stroke": "var(--best)", "strokeWidth": 1.8}
BEST: Paint = {"symbol": "diamond2", "fill": "var(--best)", "stroke": "#fff", "strokeWidth": 1.5}
BASELINE: Paint = {"symbol": "square", "fill": "#f0bd5a", "stroke": "#17202e", "strokeWidth": 1}


@dataclass
class Scale:
    """`names` label the positions 0, 1, ... of listed values."""

    domain: tuple[float, float]
    label: str | None = None
    log: bool = False
    whole: bool = False
    names: list[str] | None = None
    inset: int = 0


@dataclass
class Mark:
    """The rows hold, by kind:

    line: x, y. band: x, low, high. A y or a low of None leaves a gap.
    dots: x, y, radius in pixels. segments: x1, y1, x2, y2. cells: x1, y1, x2, y2, colour.
    tips: x, y, text, and a point that a click picks, if any. The nearest row shows; for `tips_x`, along x alone.
    """

    kind: Literal["line", "band", "dots", "segments", "cells", "tips", "tips_x"]
    rows: Sequence[Sequence[Any]]
    paint: Paint = field(default_factory=dict)
    name: str | None = None


@dataclass
class Chart:
    caption: str
    x: Scale
    y: Scale
    marks: list[Mark]
    height: int = 300
    grid: bool = True
    # In a report. On a page a chart takes the room that it has.
    width: int = 400
    # What the marks mean, where the chart stands without its key.
    explanation: str = ""


def padded(values: Iterable[float], margin: float = 0.06) -> tuple[float, float]:
    """The range of the values, with a margin, and never of zero width."""
    values = list(values)
    low, high = min(values), max(values)
    size = max(abs(low), abs(high))
    pad = margin * (high - low) if high - low > 1e-10 * size else 0.05 * size or 1.0
    return low - pad, high + pad
