"""Paths as users type them."""

import os
from pathlib import Path


def user_path(given: object) -> Path:
    """`given` with a leading ~ expanded. A name like ~draft that is nobody's home stays a name."""
    text = os.fspath(given) if isinstance(given, os.PathLike) else str(given)
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's raises on "~draft")


def cache_folder() -> Path:
    """Where results that can be made again are kept between commands."""
    return user_path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "muascc"
