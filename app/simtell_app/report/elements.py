"""A tree of HTML elements. A string in it is always text, never markup."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from simtell_app.report.charts import Chart

Row = TypeVar("Row")
# A title, the classes of its cells, and what a row puts there.
Column = tuple[str, str, Callable[[Row], Any]]


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    children: list["Element | Chart | str"]


def _present(children: Iterable[Any]) -> Iterator[Element | Chart | str]:
    for child in children:
        if isinstance(child, Element | Chart | str):
            if child:
                yield child
        elif isinstance(child, Iterable):
            yield from _present(child)


def el(selector: str, *children: Any, **attributes: Any) -> Element:
    """`el("p.muted", "text", child, aria_label="name")`. Lists are flattened, and None and False left out."""
    tag, *classes = selector.split(".")
    given = {name.replace("_", "-"): str(value) for name, value in attributes.items() if value is not None}
    return Element(tag, ({"class": " ".join(classes)} if classes else {}) | given, list(_present(children)))


def card(title: str, *children: Any) -> Element:
    return el("section.card", el("h2", title), children, aria_label=title)


def note(*sentences: Any) -> Element:
    return el("p.muted", " ".join(filter(None, sentences)))


def table(label: str, columns: Sequence[Column[Row]], rows: Iterable[Row]) -> Element:
    head = [el(f"th{style}", title, scope="col") for title, style, _ in columns]
    body = [el("tr", [el(f"td{style}", cell(row)) for _, style, cell in columns]) for row in rows]
    content = el("table", el("thead", el("tr", head)), el("tbody", body))
    return el("div.scrolls", content, tabindex=0, role="group", aria_label=label)


def figure(label: str, value: str, remark: str, share: float | None = None) -> Element:
    """One of a row of large numbers. `share`, from 0 to 1, adds a bar."""
    bar = share is not None and el("progress", value=f"{share:.4f}", aria_label=label)
    return el("div", el("dt", label), el("dd.value", value), el("dd.muted", bar, remark))


def key(*entries: Any) -> Element:
    """Names the marks of a plot. An entry is a style from charts.css and its text."""
    return el("div.key.row.muted", [el(f"span.{entry[0]}", entry[1]) for entry in entries if entry])


def span_bar(style: str, ends: tuple[float, float], domain: tuple[float, float]) -> Element:
    """A bar in a table's cell, whose width stands for `domain`."""
    left, right = (100 * (end - domain[0]) / (domain[1] - domain[0]) for end in ends)
    return el(f"span{style}", style=f"left: {left:.1f}%; width: {right - left:.1f}%")
