"""Writing to the terminal. Whatever users or simulators wrote stays text."""

import json
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, with the HTTP API's fields.")

# Controls, surrogates, line breaks, and the marks that reverse the direction of text.
_UNSAFE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
_UNSAFE_DIRECTIONS = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


def _is_unsafe(character: str) -> bool:
    return (
        unicodedata.category(character) in _UNSAFE_CATEGORIES
        or unicodedata.bidirectional(character) in _UNSAFE_DIRECTIONS
    )


def plain(text: str) -> str:
    """One line that any terminal can print, with escape codes spelled out."""
    line = " ".join(text.replace("\t", " ").splitlines())
    if not line.isprintable():
        line = "".join(ascii(character)[1:-1] if _is_unsafe(character) else character for character in line)
    encoding = sys.stdout.encoding or "utf-8"
    return line.encode(encoding, "backslashreplace").decode(encoding)


class Failure(click.ClickException):
    def format_message(self) -> str:
        return plain(self.message)


def say(*lines: str) -> None:
    """The result, on standard output."""
    click.echo("\n".join(map(plain, lines)))


def remark(line: str) -> None:
    """Anything else, on standard error."""
    click.echo(plain(line), err=True)


def json_text(replies: Any) -> str:
    return json.dumps(replies, indent=2, default=lambda reply: reply.model_dump(mode="json"))


def say_json(replies: Any) -> None:
    click.echo(json_text(replies))


def table(rows: Iterable[Sequence[object]]) -> list[str]:
    """Aligned columns. No cell is cut or wrapped, so that a name can be copied and a line searched for."""
    cells = [[plain(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
