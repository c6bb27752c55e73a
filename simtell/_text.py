"""Whatever users or simulators wrote stays text on a terminal."""

import sys
import unicodedata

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
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return line.encode(encoding, "backslashreplace").decode(encoding)
