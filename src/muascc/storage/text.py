"""Text in whichever encoding it was saved."""

from pathlib import Path

import chardet

from muascc.errors import InputError

MAX_BYTES = 50_000_000
# A table has too few words to tell code pages apart, and all of them agree on ASCII.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is too large; give at most {MAX_BYTES // 10**6} MB of text")
    detection = chardet.detect(content, max_bytes=MAX_BYTES, include_encodings=_ENCODINGS)
    if detection["encoding"] is None:
        raise InputError(f"{path} is not text; if it is a workbook, save the sheet as CSV")
    return content.decode(detection["encoding"], errors="replace")
