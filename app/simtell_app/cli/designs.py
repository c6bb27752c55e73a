"""`simtell design`."""

from collections.abc import Mapping, Sequence
from typing import Any

import click

from simtell_app.cli.connecting import connected
from simtell_app.cli.study_files import is_file, read_request
from simtell_app.cli.terminal import Failure, json_option, say, say_json, table

_AMOUNTS = ("effort", "counts", "weights")


def _figures(value: Any) -> str:
    from simtell._format import number

    if isinstance(value, list):
        return ", ".join(map(_figures, value))
    return number(value, 8).replace(",", "") if isinstance(value, float) else str(value)


def _summary(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    figures = [
        (field.replace("_", " ").capitalize(), _figures(value))
        for field, value in result.items()
        if isinstance(value, int | float) and field != "efficiency"
    ]
    if (efficiency := result.get("efficiency")) is not None:
        figures.append(
            ("Efficiency", f"{efficiency:.1%}, against the best design of this size that was found")
        )
    return figures + [("Warning", warning) for warning in result.get("warnings", ())]


def _plan(result: Mapping[str, Any], axes: Sequence[str] | None) -> list[str]:
    """A row per point, leaving out those that get no effort. Named axes get a column each."""
    columns = [field for field in (*_AMOUNTS, "coefficients") if result.get(field)]
    rows = zip(result["points"], *(result[field] for field in columns), strict=True)
    spread = axes is not None and len(axes) > 1
    used = [[*(point if spread else [point]), *amounts] for point, *amounts in rows if 0 not in amounts]
    return table(
        [[*(axes or ["POINT"]), *map(str.upper, columns)], *(list(map(_figures, row)) for row in used)]
    )


@click.command()
@click.argument("source", metavar="REQUEST.json|ID")
@json_option
def design(source: str, as_json: bool) -> None:
    """Compute the design that a file asks for, score the one that it gives, or show an earlier one."""
    request = read_request(source) if is_file(source) else None
    if request is not None and "wait" in request:
        raise Failure("/wait: No such field is known here.")
    with connected() as client:
        found = client.design(source) if request is None else client.create_design(wait=False, **request)
        state = found.wait().read()
        if as_json:
            say_json(state)
        else:
            say(
                *table([("Design", f"{state.id} ({state.kind})"), *_summary(found.result)]),
                "",
                *_plan(found.result, (state.request or {}).get("axes")),
            )
