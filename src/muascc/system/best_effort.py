"""Local files are the record, so a failure to log never ends a job or hides why it ended."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

log = logging.getLogger(__name__)


@contextmanager
def best_effort_logging() -> Iterator[None]:
    """Warn of an error in a call to W&B, whose service dies with a preempted job, and go on."""
    try:
        yield
    except Exception as error:
        _warn_once(f"{type(error).__name__}: {error}")


@cache
def _warn_once(cause: str) -> None:
    log.warning("W&B could not log (%s). Local files are not affected", cause)
