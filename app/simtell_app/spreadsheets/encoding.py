"""From the bytes of a text file to its text."""

import codecs

from simtell_app.schemas.errors import Invalid

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def decode(content: bytes) -> str:
    """UTF-16 or UTF-32 where the bytes show it, else UTF-8, with Windows-1252 for whatever is not.

    A wrong guess cannot pass unseen: any text that is used must match a name or a value of the study.
    """
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:4096]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding is not None:
            raise Invalid("", "The file is cut short, or is not text. Save it again in UTF-8.") from None
        return content.decode("utf-8-sig", "surrogateescape").translate(_STRAY_BYTES)
