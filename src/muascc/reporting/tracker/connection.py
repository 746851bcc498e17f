"""Whether runs go to a W&B server, by the user's settings and login."""

import logging
import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from muascc.errors import InputError
from muascc.evaluation.store.sweep_folder import LoggerSettings

if TYPE_CHECKING:
    from wandb import Settings

Mode: TypeAlias = Literal["online", "offline", "disabled"]

TIMEOUT_S = 10
NOT_LOGGED_IN = "you are not logged in: run `wandb login`"

log = logging.getLogger(__name__)

# For each server that has failed this process, the cause. It is not tried again.
_failures: dict[str, str] = {}


def stop_error_reports() -> None:
    """Call before importing wandb, whose client reports to its makers even from offline runs."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")


def own_settings() -> "Settings":
    """What W&B itself makes of the user's settings files and environment."""
    stop_error_reports()
    import wandb

    settings = wandb.Settings(silent=True)
    folder = os.environ.get("WANDB_CONFIG_DIR") or "~/.config/wandb"
    settings.settings_system = str(Path(folder, "settings").expanduser())
    try:
        settings.update_from_system_settings()
        settings.update_from_env_vars(dict(os.environ))
    except (ValueError, OSError, wandb.Error) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"W&B's own settings are wrong ({cause}); mend them, or set logger=none"
        ) from error
    return settings


def with_own_settings(logger: LoggerSettings, names_project: bool) -> LoggerSettings:
    """`logger`, checked, with the project and team of W&B's settings where it names none."""
    if logger.mode not in ("auto", "online", "offline"):
        raise InputError(
            f"logger.mode is {logger.mode!r}; give auto, online or offline, or logger=none"
        )
    if logger.mode == "online":
        choose_mode(logger.mode)
    settings = own_settings()
    project = logger.project
    if not names_project and project == LoggerSettings().project:
        project = settings.project or project
    return replace(logger, project=project, entity=logger.entity or settings.entity)


def choose_mode(wish: str) -> Mode:
    """Resolve `logger.mode`. "auto" is online with a login, until the server has failed."""
    settings = own_settings()
    if wish == "offline":
        return "offline"
    if wish == "auto" and settings.mode == "disabled":
        return "disabled"
    if wish == "auto" and (settings.mode in ("offline", "dryrun") or not is_logged_in()):
        return "offline"
    cause = _failures.get(settings.base_url) if is_logged_in() else NOT_LOGGED_IN
    if cause is None:
        return "online"
    if wish == "online":
        raise InputError(f"logger.mode is online, but {cause}; or set logger.mode=offline")
    _say_offline(cause)
    return "offline"


def give_up(cause: str) -> None:
    """Keep this process offline from now on."""
    _failures[own_settings().base_url] = cause


def is_logged_in() -> bool:
    """Whether W&B would find a key without prompting for one."""
    settings = own_settings()
    if settings.api_key or settings.identity_token_file:
        return True
    from wandb.errors import AuthenticationError
    from wandb.sdk.lib.wbauth import read_netrc_auth

    try:
        return bool(read_netrc_auth(host=settings.base_url))
    except AuthenticationError as error:
        _say_offline(f"the key in your netrc file is malformed ({error})")
        return False


@cache
def _say_offline(cause: str) -> None:
    log.warning("W&B goes on offline, as %s", cause)
