"""Writing to the terminal. Whatever users or simulators wrote stays text."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, with the HTTP API's fields.")


def plain(text: str) -> str:
    # Imported late, since `simtell --help` is not to wait for the client.
    from simtell._text import plain

    return plain(text)


class Failure(click.ClickException):
    def format_message(self) -> str:
        return plain(self.message)


def say(*lines: str) -> None:
    """The result, on standard output."""
    click.echo("\n".join(map(plain, lines)))


def remark(line: str) -> None:
    """Anything else, on standard error."""
    print(plain(line), file=sys.stderr, flush=True)


def json_text(replies: Any) -> str:
    return json.dumps(replies, indent=2, default=lambda reply: reply.model_dump(mode="json"))


def say_json(replies: Any) -> None:
    click.echo(json_text(replies))


def table(rows: Iterable[Sequence[object]]) -> list[str]:
    """Aligned columns. No cell is cut or wrapped, so that a name can be copied and a line searched for."""
    cells = [[plain(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
