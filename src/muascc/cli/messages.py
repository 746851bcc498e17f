"""How the commands print what they have to say."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import TextIO

from muascc.errors import InputError

VERSION = f"muascc {version('muascc')}"


class Messages(logging.Filter):
    """Marks warnings as such. With `once`, it drops repeats, which every point of a sweep makes."""

    def __init__(self, once: bool = False) -> None:
        super().__init__()
        self._once = once
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if message in self._seen:
            return False
        if self._once:
            self._seen.add(message)
        if record.levelno == logging.WARNING and not message.startswith("warning: "):
            record.msg, record.args = f"warning: {message}", ()
        return True


def print_messages(stream: TextIO | None = None) -> None:
    """Show the package's messages, in a command that Hydra does not set up."""
    handler = logging.StreamHandler(stream or sys.stdout)
    handler.addFilter(Messages(once=True))
    logging.basicConfig(format="%(message)s", handlers=[handler], force=True)
    logging.getLogger("muascc").setLevel(logging.INFO)


@contextmanager
def short_errors() -> Iterator[None]:
    """Exit with status 1 and a line or two on bad input, unless HYDRA_FULL_ERROR=1."""
    try:
        yield
    except (InputError, KeyboardInterrupt) as error:
        if os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        if isinstance(error, InputError):
            sys.exit(f"error: {error}")
        print("interrupted", file=sys.stderr)
        sys.exit(130)
