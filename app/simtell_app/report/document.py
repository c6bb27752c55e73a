"""The report as one HTML file, and its brief form for a notebook. Neither has a script or loads anything."""

import base64
import re
from collections.abc import Iterator, Sequence
from functools import cache
from html import escape
from importlib.resources import files

from simtell._answer import Answer
from simtell._format import study_name
from simtell_app import VERSION
from simtell_app.report.charts import Chart
from simtell_app.report.elements import Element, el
from simtell_app.report.sections.summary import title
from simtell_app.report.svg import PALETTE, draw

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE_SHEETS = ("page.css", "charts/charts.css", "report.css")
# XML has no way to write these, and one of them would blank a whole SVG image.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _escaped(text: str) -> str:
    return _CONTROLS.sub("\ufffd", escape(text))


def markup(node: Element | Chart | str) -> str:
    if isinstance(node, str):
        return _escaped(node)
    if isinstance(node, Chart):
        return markup(el("figure", el("figcaption", node.caption), draw(node)))
    attributes = "".join(f' {name}="{_escaped(value)}"' for name, value in node.attributes.items())
    if node.tag in ("img", "meta"):
        return f"<{node.tag}{attributes}>"
    return f"<{node.tag}{attributes}>{''.join(map(markup, node.children))}</{node.tag}>"


@cache
def _style() -> str:
    static = files("simtell_app.web") / "static"
    sheets = [static.joinpath(name).read_text(encoding="utf-8") for name in _STYLE_SHEETS]
    colours = "".join(f"--{name}: {colour}; " for name, colour in PALETTE.items())
    return "\n".join([*sheets, f":root {{ color-scheme: light; {colours}}}"])


def full_report(answer: Answer, sections: Sequence[Element | None]) -> str:
    study = answer.study
    head = [
        el("meta", charset="utf-8"),
        el("meta", name="viewport", content="width=device-width, initial-scale=1"),
        el("meta", http_equiv="Content-Security-Policy", content=POLICY),
        el("title", f"{study_name(study)} · Simtell report"),
    ]
    changed = f"{study['updated_at'][:16].replace('T', ' ')} UTC"
    footer = el(
        "p.muted",
        f"Every ± is half the width of a 95% interval. Written by Simtell {VERSION} from the study "
        f"{study['id']}, as it stood on {changed}.",
    )
    body = el("body", el("main", title(answer), sections, footer))
    return (
        f'<!doctype html>\n<html lang="en"><head>{"".join(map(markup, head))}<style>{_style()}</style></head>\n'
        f"{markup(body)}</html>\n"
    )


def _walk(node: Element | Chart | str) -> Iterator[Element | Chart | str]:
    yield node
    for child in node.children if isinstance(node, Element) else []:
        yield from _walk(child)


def brief_report(answer: Answer, main_plot: Element | None) -> str:
    """Notebook viewers drop style sheets and inline SVG, so the plot is an image."""
    lead, subject = answer.headline_parts
    picture = []
    nodes = list(_walk(main_plot)) if main_plot else []
    if chart := next((node for node in nodes if isinstance(node, Chart)), None):
        source = "data:image/svg+xml;base64," + base64.b64encode(markup(draw(chart)).encode()).decode()
        picture = [
            el("p", el("img", src=source, alt=chart.caption)),
            el("p", el("small", f"{chart.caption}. {chart.explanation}")),
        ]
    return markup(
        el(
            "div",
            el("h3", lead, subject),
            el("p", " ".join(answer.sentences)),
            answer.limits and el("ul", [el("li", limit) for limit in answer.limits]),
            picture,
            [el("p", el("em", warning)) for warning in answer.study["warnings"]],
            el("p", el("small", f"From {answer.effort}. Every ± is half the width of a 95% interval.")),
        )
    )
