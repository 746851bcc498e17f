"""Work on every core, in processes that end with the one that started them.

The workers are forked, where joblib's would be started afresh. Those import PyTorch again, each
into its own memory, and cannot be given a user-defined codec that does not pickle.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from typing import Any, TypeVar

from muascc.errors import InputError

Item = TypeVar("Item")
Found = TypeVar("Found")
_WATCH_S = 0.2

# A forked worker inherits its function.
_work: list[Callable[[Any], Any]] = []


def end_with(parent: int) -> None:
    """Called in a worker, which would otherwise go on writing after a SIGKILL to its command."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def side_by_side(
    work: Callable[[Item], Found], items: Sequence[Item], jobs: int, start: Callable[[], None]
) -> Generator[tuple[Item, Found], None, None]:
    """Each item with its result, as they finish. Without Linux's fork, this process does them all.

    Args:
        start: called once in each worker.
    """
    if (
        min(jobs, len(items)) < 2
        or sys.platform != "linux"
        or multiprocessing.current_process().daemon
    ):
        yield from ((item, work(item)) for item in items)
        return
    context, given = multiprocessing.get_context("fork"), (os.getpid(), start, work)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(jobs, len(items)), context, _start, given) as pool:
        with warnings.catch_warnings():
            # About the threads of progress bars, which no worker waits for.
            warnings.simplefilter("ignore", DeprecationWarning)
            futures = {pool.submit(_do, item): item for item in items}
        try:
            yield from ((futures.pop(done), done.result()) for done in as_completed(futures))
        except BrokenExecutor:
            raise InputError(
                "a worker was killed, perhaps for want of memory; run again with fewer --jobs, "
                "which goes on from what is done"
            ) from None
        finally:
            for worker in set(multiprocessing.active_children()) - others if futures else ():
                worker.kill()


def _start(parent: int, start: Callable[[], None], work: Callable[[Any], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    end_with(parent)
    start()
    _work.append(work)


def _do(item: Any) -> Any:
    return _work[-1](item)
