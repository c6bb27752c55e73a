"""Numbers as programs print them."""

import re

from simtell import TrialFailed

# With Fortran's D exponent, and the spellings of a missing value, which must fail a trial and not pass for chatter.
NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[ed][-+]?[0-9]+)?", re.IGNORECASE)
NOT_FINITE = re.compile(r"[-+]?(?:nan(?:\(\w*\))?|na|infinity|inf|1\.#\w+)", re.IGNORECASE)
_MAYBE_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)
_SEPARATORS = re.compile(r"[\s,;]+")


def as_float(word: str) -> float:
    return float(word.lower().replace("d", "e"))


def refuse_comma(word: str) -> None:
    if _MAYBE_DECIMAL_COMMA.fullmatch(word):
        raise TrialFailed(
            f"The program printed {word}, which may be one number or two. Print a decimal point, or a space."
        )


def numbers_on(line: str) -> list[float]:
    """Nothing, unless the line holds only numbers."""
    words = [word for word in _SEPARATORS.split(line) if word]
    if not all(NUMBER.fullmatch(word) or NOT_FINITE.fullmatch(word) for word in words):
        return []
    for word in line.replace(";", " ").split():
        refuse_comma(word)
    if missing := next(filter(NOT_FINITE.fullmatch, words), None):
        raise TrialFailed(f"The program printed {missing}, which is not a finite number.")
    return [as_float(word) for word in words]
