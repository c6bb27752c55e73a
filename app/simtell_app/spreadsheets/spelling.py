"""How names and listed values are written so that none can run as a formula, and recognised again."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from simtell_app.schemas.parameters import Value

# Where lists are separated by semicolons or tabs, a spreadsheet also starts a cell after one of those.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@－＝＋＠])|^(?=[\t\r\n])')
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))


def spellings(values: Sequence[Value]) -> dict[Value, str]:
    """A different, harmless text for each value. An apostrophe marks text, as it does in a spreadsheet."""
    spelled = {
        value: _FORMULA_START.sub("'", value) if isinstance(value, str) else repr(value) for value in values
    }
    used: set[str] = set()
    # Numbers, and then texts that need no mark, have the first claim to their own spelling.
    for value in sorted(values, key=lambda value: (isinstance(value, str), spelled[value] != value)):
        while spelled[value] in used:
            spelled[value] = "'" + spelled[value]
        used.add(spelled[value])
    return spelled


def _trimmed(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


_LIKENESSES: tuple[Callable[[str], str], ...] = (str, _trimmed, lambda text: _trimmed(text).casefold())


class Vocabulary:
    """Recognises known values in cells: as written, else but for spaces, else but for letter case too."""

    def __init__(self, values: Sequence[Value]) -> None:
        spelled = spellings(values)
        texts = {str(value): value for value in values} | {text: value for value, text in spelled.items()}
        self._tables: list[dict[str, list[Value]]] = [{} for _ in _LIKENESSES]
        for likeness, table in zip(_LIKENESSES, self._tables, strict=True):
            for text, value in texts.items():
                if value not in table.setdefault(likeness(text), []):
                    table[likeness(text)].append(value)

    def match(self, text: str) -> tuple[int, list[Value]]:
        """How loose the closest match is, from 0 for exact, and the values that match so closely."""
        for looseness, (likeness, table) in enumerate(zip(_LIKENESSES, self._tables, strict=True)):
            if values := table.get(likeness(text)):
                return looseness, values
        return len(_LIKENESSES), []
