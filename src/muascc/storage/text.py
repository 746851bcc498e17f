"""Text in whichever encoding it was saved."""

from pathlib import Path

import charset_normalizer

from muascc.errors import InputError

MAX_BYTES = 50_000_000
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is too large; give at most {MAX_BYTES // 10**6} MB of text")
    # charset-normalizer judges by prose. It takes a short table with σ² or − in it for Cyrillic
    # or Chinese, so it only tells apart the encodings in which ASCII has zero bytes.
    if b"\0" not in content:
        try:
            return content.decode("utf-8-sig")
        except UnicodeDecodeError:
            # Every code page agrees on the ASCII in which headings and numbers are written.
            return content.decode("cp1252", errors="replace")
    match = charset_normalizer.from_bytes(content, cp_isolation=_WIDE_ENCODINGS, threshold=1).best()
    if match is None or "\0" in str(match):
        raise InputError(f"{path} is not text; if it is a workbook, save the sheet as CSV")
    return str(match)
