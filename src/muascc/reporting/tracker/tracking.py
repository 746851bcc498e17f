"""Runs in Weights & Biases that never prompt, never merge, and end with their true exit code."""

import logging
import shlex
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import Timeout

from muascc.errors import InputError, StorageError
from muascc.evaluation.store.sweep_folder import LoggerSettings
from muascc.reporting.tracker.connection import TIMEOUT_S, Mode, choose_mode, give_up, own_settings
from muascc.storage import atomic
from muascc.storage.digests import run_key
from muascc.storage.dotted import flatten
from muascc.storage.locks import file_lock
from muascc.system.best_effort import best_effort_logging

if TYPE_CHECKING:
    from wandb import Run

# What a run has not uploaded this long after its end stays in its folder, for `wandb sync`.
_UPLOAD_S = 120
# A training that resumes with other values under these keys is still the same job.
_MAY_CHANGE = ("trainer", "logger")

log = logging.getLogger(__name__)


@contextmanager
def tracked_run(
    logger: LoggerSettings,
    folder: Path,
    name: str,
    job_type: str,
    config: Mapping[str, Any],
    brief: bool = False,
    run_id: str | None = None,
) -> Iterator["Run"]:
    """A run, kept under `folder`/wandb, and marked as failed if the block raises.

    Args:
        config: plain nested settings; stored flat, so that W&B can filter on each.
        brief: for the many short runs of a sweep: no machine statistics and no hint on syncing.
        run_id: of a run that continues if it has begun before. By default the run is a new one.
    """
    mode = choose_mode(logger.mode)
    import wandb

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(
            f"cannot make {folder}: {error.strerror}; choose a writable folder"
        ) from error

    def start(mode: Mode) -> "Run":
        return wandb.init(
            # An id of our own: under WANDB_RUN_ID every job of a sweep would write to one run.
            id=run_id or _new_run_id(),
            # An offline run records this wish, and `wandb sync` joins its parts in their order.
            resume="allow" if run_id else None,
            project=logger.project,
            entity=logger.entity,
            group=group_name(logger, folder),
            name=name[:128],
            job_type=job_type,
            config=flatten(config),
            dir=folder.absolute(),
            mode=mode,
            tags=logger.tags,
            reinit="create_new",
            settings=wandb.Settings(
                base_url=own_settings().base_url,
                silent=True,
                console="off",
                init_timeout=TIMEOUT_S,
                finish_timeout=_UPLOAD_S,
                disable_git=brief,
                x_disable_stats=brief,
                x_disable_meta=brief,
                x_save_requirements=not brief,
            ),
        )

    try:
        run = start(mode)
    except (wandb.Error, TimeoutError) as error:
        cause = " ".join(str(error).split())[:200]
        if mode != "online":
            raise InputError(
                f"W&B cannot start a run ({cause}); mend that, or set logger=none"
            ) from error
        give_up(f"its server did not start a run ({cause})")
        mode = choose_mode(logger.mode)
        run = start(mode)
    exit_code = 1
    try:
        yield run
        exit_code = 0
    finally:
        if not brief and mode == "online":
            log.info("W&B run: %s", run.url)
        ended = time.monotonic()
        with best_effort_logging():
            run.finish(exit_code=exit_code)
        if mode == "online" and time.monotonic() - ended >= _UPLOAD_S:
            give_up("its server stopped taking a run")
            log.warning(
                "W&B did not take all of a run; upload it with: wandb sync --include-online %s",
                shlex.quote(str(Path(run.dir).parent)),
            )
        if not brief and mode == "offline":
            log.info("W&B logged offline; upload with: %s", sync_command(folder))


@contextmanager
def training_run(
    logger: LoggerSettings, folder: Path, name: str, config: Mapping[str, Any]
) -> Iterator["Run"]:
    """A `tracked_run` that the same job continues, until one of its attempts ends with no error."""
    job_key = run_key({key: value for key, value in config.items() if key not in _MAY_CHANGE})
    with (
        _lasting_run_id(folder, job_key) as run_id,
        tracked_run(logger, folder, name, "train", config, run_id=run_id) as run,
    ):
        yield run


@contextmanager
def _lasting_run_id(folder: Path, job_key: str) -> Iterator[str]:
    """It is random and kept in `folder`, so that a training in a fresh folder is a fresh run."""
    path = folder / "wandb" / f"unfinished-{job_key[:16]}.txt"
    try:
        lock = file_lock(path.with_suffix(".lock"))
        holding = lock.acquire(blocking=False)
    except Timeout:
        # The same job is running beside this one, and their runs must not merge.
        holding = None
    except OSError as error:
        raise atomic.write_failure(folder, error) from error
    if holding is None:
        yield _new_run_id()
        return
    with holding:
        if not path.exists():
            atomic.write_text(path, _new_run_id())
        yield path.read_text()
        path.unlink(missing_ok=True)


def _new_run_id() -> str:
    return uuid.uuid4().hex[:12]


def group_name(logger: LoggerSettings, folder: Path) -> str:
    """The group of the runs kept in `folder`; W&B allows it 128 characters."""
    return (logger.group or folder.resolve().name)[:128]


def sync_command(folder: Path) -> str:
    """What a user types to upload the offline runs in `folder`."""
    return f"wandb sync {shlex.quote(str(folder))}/wandb/offline-run-*"


@best_effort_logging()
def draw_against_steps(run: "Run") -> None:
    """Make Lightning's step the x axis of every curve, as it does only for a run of its own."""
    run.define_metric("trainer/global_step")
    run.define_metric("*", step_metric="trainer/global_step", step_sync=True)


@best_effort_logging()
def log_table_artifact(run: "Run", path: Path, name: str = "distortion-table") -> None:
    """Keep the distortion table at `path` with the run."""
    run.log_artifact(str(path.absolute()), name=name, type="distortion-table")
