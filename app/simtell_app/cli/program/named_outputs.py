"""Named outputs in a program's text: a table under a header, or pairs such as `cost: 12` and `cost=12`."""

import csv
import re
from collections.abc import Mapping, Sequence

from simtell import TrialFailed
from simtell_app.cli.program.numbers import NOT_FINITE, NUMBER, as_float, refuse_comma

Row = dict[str, float | None]

_VALUE = rf"(?:{NOT_FINITE.pattern})(?!\w)|{NUMBER.pattern}"
_UNIT = r"\s*(?:\([^()]*\)|\[[^\[\]]*\])"
_SEPARATORS = (",", ";", "\t", "|", None)


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip("\"'") for cell in re.sub(rf"(?<=\w){_UNIT}", "", line).split()]
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return []


class NamedOutputs:
    """`units` has every output of the study, and `required` are those that its goal uses."""

    def __init__(self, units: Mapping[str, str | None], required: Sequence[str]) -> None:
        self.names, self.required, self._units = list(units), required, units
        self._by_lower_case = {name.lower(): name for name in units}
        either = "|".join(map(re.escape, sorted(units, key=len, reverse=True)))
        self._pair = re.compile(
            rf"(?<![\w.-])[\"']?(?P<name>{either})[\"']?(?:{_UNIT})?\s*[:=]\s*[$€£]?"
            rf"(?P<values>(?:(?:{_VALUE})(?:\s+|[,;]\s+))+(?:{_VALUE})\s*$|(?:{_VALUE})(?:[,:]\d\S*|\s?%)?)",
            re.IGNORECASE,
        )

    def _name(self, text: str) -> str | None:
        text = text.lstrip("# ")
        for spelling in (text, re.sub(rf"{_UNIT}$", "", text)):
            if name := spelling if spelling in self._units else self._by_lower_case.get(spelling.lower()):
                return name
        return None

    def _value(self, name: str, text: str) -> float | None:
        refuse_comma(text)
        digits = text.removesuffix("%").strip().lstrip("$€£")
        if NUMBER.fullmatch(digits):
            is_share = text.endswith("%") and self._units[name] != "%"
            return as_float(digits) / 100 if is_share else as_float(digits)
        if name in self.required:
            raise TrialFailed(
                f"The program gave {text or 'nothing'} for {name}, which is not a finite number."
            )
        return None

    def from_table(self, lines: Sequence[str]) -> list[Row]:
        """The rows under each header that names every required output. Other columns and lines are ignored."""
        rows: list[Row] = []
        header: list[str | None] = []
        separator = None
        for line in lines:
            if found := self._header(line):
                header, separator = found
            elif header:
                cells = _split(line, separator)
                # pandas and R print a label before each row, and no heading over it.
                cells = cells[1:] if separator is None and len(cells) == len(header) + 1 else cells
                if row := self._row(header, cells, line):
                    rows.append(row)
        return rows

    def _header(self, line: str) -> tuple[list[str | None], str | None] | None:
        lower_case = line.lower()
        if not all(name.lower() in lower_case for name in self.required) or self._pair.search(line):
            return None
        for separator in _SEPARATORS:
            names = [self._name(cell) for cell in _split(line.lstrip("# "), separator)]
            if set(self.required) <= set(names):
                return names, separator
        return None

    def _row(self, header: Sequence[str | None], cells: Sequence[str], line: str) -> Row | None:
        """None for a line that is not part of the table."""
        named = {name: cell for name, cell in zip(header, cells, strict=False) if name}
        if not any(
            re.fullmatch(rf"[$€£]?(?:{_VALUE})(,\d+)?\s?%?", cell, re.IGNORECASE) for cell in named.values()
        ):
            return None
        if len(cells) == len(header):
            return {name: self._value(name, cell) for name, cell in named.items()}
        if all(NUMBER.fullmatch(cell) for cell in cells if cell):
            raise TrialFailed(
                f"The program's row {line[:80]} does not have the {len(header)} columns of its header."
            )
        return None

    def from_pairs(self, lines: Sequence[str]) -> list[Row]:
        """`holding cost: 3` counts for `cost` only if no pair has that name alone."""
        alone: dict[str, list[str]] = {}
        after_a_word: dict[str, list[str]] = {}
        for line in lines:
            for pair in self._pair.finditer(line):
                is_after_a_word = re.search(r"[^\W\d] $", line[: pair.start()])
                texts = (after_a_word if is_after_a_word else alone).setdefault(
                    self._name(pair["name"]) or "", []
                )
                texts += re.split(r"[,;]?\s+(?!%)", pair["values"].strip())
        columns = {name: texts for name, texts in (after_a_word | alone).items() if name}
        if not columns:
            return []
        self.check(columns)
        first = self.required[0]
        for name in self.required:
            if len(columns[name]) != len(columns[first]):
                raise TrialFailed(
                    f"The program printed {len(columns[first])} values for {first} and {len(columns[name])} for "
                    f"{name}. Print each output once per replication."
                )
        # An output that is printed more or less often cannot be matched to the replications.
        whole = {name: texts for name, texts in columns.items() if len(texts) == len(columns[first])}
        return [
            {name: self._value(name, text) for name, text in zip(whole, row, strict=True)}
            for row in zip(*whole.values(), strict=True)
        ]

    def check(self, given: Mapping[str, object]) -> None:
        if missing := [name for name in self.required if name not in given]:
            raise TrialFailed(f"The program gave {', '.join(given)}, but no {missing[0]}.")
