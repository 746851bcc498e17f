"""Whether runs go to a W&B server, which is asked once, and never waited for long."""

import logging
import os
import threading
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from muascc.errors import InputError
from muascc.evaluation.store.sweep_folder import LoggerSettings

if TYPE_CHECKING:
    from wandb import Settings

Mode: TypeAlias = Literal["online", "offline", "disabled"]

PATIENCE_S = 8

log = logging.getLogger(__name__)

# For each server and key that failed after it had answered, why.
_failures: dict[tuple[str, str | None], str] = {}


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
    own = own_settings()
    chosen = names_project or logger.project != LoggerSettings().project
    project = logger.project if chosen else own.project or logger.project
    return replace(logger, project=project, entity=logger.entity or own.entity)


def choose_mode(wish: str) -> Mode:
    """Resolve `logger.mode`. "auto" is online if W&B's settings and its server allow it."""
    own = own_settings()
    if wish == "auto" and own.mode == "disabled":
        return "disabled"
    if wish == "offline" or (
        wish == "auto" and (own.mode in ("offline", "dryrun") or not _logged_in(own))
    ):
        return "offline"
    if (cause := obstacle()) is None:
        return "online"
    if wish == "online":
        raise InputError(f"logger.mode is online, but {cause}; or set logger.mode=offline")
    _say_offline(cause)
    return "offline"


def obstacle() -> str | None:
    """Why the server cannot be used, with the mend; None if it can."""
    own = own_settings()
    if not _logged_in(own):
        return "you are not logged in: run `wandb login`"
    return _failures.get((own.base_url, _key(own))) or _ask(own.base_url, _key(own))


def give_up(cause: str) -> None:
    """Keep this process offline from now on."""
    own = own_settings()
    _failures[own.base_url, _key(own)] = cause


def _logged_in(own: "Settings") -> bool:
    return bool(_key(own) or own.identity_token_file)


def _key(own: "Settings") -> str | None:
    """The key that W&B would find without asking for one."""
    if own.api_key:
        return own.api_key
    from wandb.errors import AuthenticationError
    from wandb.sdk.lib.wbauth import read_netrc_auth

    try:
        return read_netrc_auth(host=own.base_url)
    except AuthenticationError as error:
        _say_offline(f"the key in your netrc file is malformed ({error})")
        return None


@cache
def _ask(server: str, key: str | None) -> str | None:
    # In a thread, since no timeout covers the look-up of a name.
    answers: list[str | None] = []
    asking = threading.Thread(target=lambda: answers.append(_request(server, key)), daemon=True)
    asking.start()
    asking.join(PATIENCE_S)
    return answers[0] if answers else f"{server} did not answer within {PATIENCE_S} s"


def _request(server: str, key: str | None) -> str | None:
    import requests

    refused = f"{server} does not accept your API key: run `wandb login --relogin`"
    try:
        answer = requests.post(
            f"{server.rstrip('/')}/graphql",
            json={"query": "query Viewer { viewer { id } }"},
            auth=("api", key) if key else None,
            timeout=PATIENCE_S,
        )
        if answer.status_code in (401, 403):
            return refused if key else None
        if not answer.ok:
            return f"{server} is unavailable (it answered {answer.status_code})"
        return refused if key and not answer.json()["data"]["viewer"] else None
    except (ValueError, KeyError, TypeError):
        return f"{server} does not answer as a W&B server does"
    except OSError:
        return f"{server} cannot be reached"


@cache
def _say_offline(cause: str) -> None:
    log.warning("W&B goes on offline, as %s", cause)
