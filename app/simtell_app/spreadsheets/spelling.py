"""How names and listed values are written so that none can run as a formula, and recognised again."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from simtell_app.schemas.parameters import Value, value_key, value_text

# Where lists are separated by semicolons or tabs, a spreadsheet also starts a cell after one of those.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@－＝＋＠])|^(?=[\t\r\n])')
_MARK = re.compile(r"""(?:^|(?<=[;\t\r\n]))'(?=[\s"]*[-=+@－＝＋＠])|^'(?=[\t\r\n])""")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))


def _text(value: Value) -> str:
    return value if isinstance(value, str) else value_text(value)


def spellings(values: Sequence[Value]) -> list[str]:
    """A different, harmless text for each value. An apostrophe marks text, as it does in a spreadsheet."""
    spelled = [_FORMULA_START.sub("'", value) if isinstance(value, str) else _text(value) for value in values]
    used: set[str] = set()
    # Numbers, and then texts that need no mark, have the first claim to their own spelling.
    for index in sorted(
        range(len(values)), key=lambda i: (isinstance(values[i], str), spelled[i] != values[i])
    ):
        while spelled[index] in used:
            spelled[index] = "'" + spelled[index]
        used.add(spelled[index])
    return spelled


def unmarked(text: str) -> str:
    """Free text without the apostrophes that `spellings` gave it."""
    return _MARK.sub("", text)


def _trimmed(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


_LIKENESSES: tuple[Callable[[str], str], ...] = (str, _trimmed, lambda text: _trimmed(text).casefold())
LOOSEST = len(_LIKENESSES) - 1


class Vocabulary:
    """Recognises known values in cells: as written, else but for spaces, else but for letter case too."""

    def __init__(self, values: Sequence[Value]) -> None:
        texts = {_text(value): value for value in values} | dict(zip(spellings(values), values, strict=True))
        self._tables: list[dict[str, list[Value]]] = [{} for _ in _LIKENESSES]
        for likeness, table in zip(_LIKENESSES, self._tables, strict=True):
            for text, value in texts.items():
                if value_key(value) not in map(value_key, table.setdefault(likeness(text), [])):
                    table[likeness(text)].append(value)

    def match(self, text: str) -> tuple[int, list[Value]]:
        """How loose the closest match is, from 0 for exact, and the values that match so closely."""
        for looseness, (likeness, table) in enumerate(zip(_LIKENESSES, self._tables, strict=True)):
            if values := table.get(likeness(text)):
                return looseness, values
        return len(_LIKENESSES), []
