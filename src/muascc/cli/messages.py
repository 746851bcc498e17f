"""How the commands print what they have to say."""

import logging
import sys
from importlib.metadata import version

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


def print_messages() -> None:
    """Show the package's messages, in a command that Hydra does not set up."""
    handler = logging.StreamHandler(sys.stdout)
    handler.addFilter(Messages(once=True))
    logging.basicConfig(format="%(message)s", handlers=[handler], force=True)
    logging.getLogger("muascc").setLevel(logging.INFO)
