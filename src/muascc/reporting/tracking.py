"""Runs in Weights & Biases that never prompt, never merge, and end with their true exit code."""

import logging
import netrc
import os
import shlex
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal
from urllib.parse import urlparse

from muascc.best_effort import best_effort_logging
from muascc.errors import InputError, StorageError
from muascc.reporting.dotted import flatten

if TYPE_CHECKING:
    from wandb import Run

log = logging.getLogger(__name__)


def has_credentials() -> bool:
    """Whether W&B would find a key without asking for one. Calls no server."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False


def choose_mode(mode: str) -> Literal["online", "offline", "disabled"]:
    """Resolve `logger.mode`: "auto" is online only for a user who is logged in.

    Call it before importing wandb: it also stops an offline client's reports to its makers.
    """
    if mode not in ("auto", "online", "offline"):
        raise InputError(f"logger.mode is {mode!r}; give auto, online or offline, or logger=none")
    if mode == "online" and not has_credentials():
        raise InputError("logger.mode is online but you are not logged in; run `wandb login`")
    if mode == "auto":
        mode = os.environ.get("WANDB_MODE", "online")
    if mode == "online" and has_credentials():
        return "online"
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    return "disabled" if mode == "disabled" else "offline"


@contextmanager
def tracked_run(
    *,
    project: str,
    entity: str | None,
    group: str,
    name: str,
    job_type: str,
    config: Mapping[str, Any],
    folder: Path,
    mode: str = "auto",
    tags: Sequence[str] = (),
    brief: bool = False,
) -> Iterator["Run"]:
    """A new run, kept under `folder`/wandb, and marked as failed if the block raises.

    Args:
        config: plain nested settings; stored flat, so that W&B can filter on each.
        brief: for the many short runs of a sweep: no machine statistics and no hint on syncing.
    """
    chosen = choose_mode(mode)
    import wandb

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(
            f"cannot make {folder}: {error.strerror}; choose a writable folder"
        ) from error
    run = wandb.init(
        # An id of our own: under WANDB_RUN_ID every job of a sweep would write to one run.
        id=uuid.uuid4().hex[:12],
        project=str(project),
        entity=entity,
        group=str(group),
        name=name,
        job_type=job_type,
        config=flatten(config),
        dir=folder.absolute(),
        mode=chosen,
        tags=[str(tag) for tag in tags],
        reinit="create_new",
        settings=wandb.Settings(
            silent=True,
            console="off",
            disable_git=brief,
            x_disable_stats=brief,
            x_disable_meta=brief,
            x_save_requirements=not brief,
        ),
    )
    exit_code = 1
    try:
        yield run
        exit_code = 0
    finally:
        if not brief and chosen == "online":
            log.info("W&B run: %s", run.url)
        with best_effort_logging():
            run.finish(exit_code=exit_code)
        if not brief and chosen == "offline":
            log.info("W&B logged offline; upload with: %s", sync_command(folder))


def sync_command(folder: Path) -> str:
    """What a user types to upload the offline runs in `folder`."""
    return f"wandb sync {shlex.quote(str(folder))}/wandb/offline-run-*"


@best_effort_logging()
def log_table_artifact(run: "Run", path: Path, name: str = "distortion-table") -> None:
    """Keep the distortion table at `path` with the run."""
    run.log_artifact(str(path.absolute()), name=name, type="distortion-table")
