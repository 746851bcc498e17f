"""Text in whichever encoding it was saved."""

import codecs
from pathlib import Path

from muascc.errors import InputError

MAX_BYTES = 50_000_000


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is too large; give at most {MAX_BYTES // 10**6} MB of text")
    text = content.decode(_encoding(content), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not text; if it is a workbook, save the sheet as CSV")
    return text.removeprefix("\ufeff")


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", content[1:400:2]), ("utf-16-be", content[:400:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    try:
        content.decode()
    except UnicodeDecodeError:
        # Every code page agrees on the ASCII in which columns and numbers are written.
        return "cp1252"
    return "utf-8"
