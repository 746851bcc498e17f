"""Keys that nothing reads: a slip is refused, and any other is named."""

import difflib
import json
import logging
from collections.abc import Iterable
from typing import Any

from omegaconf import DictConfig, OmegaConf

from muascc.errors import InputError
from muascc.shipped_configs import check_preset, command_keys, option_keys

# The keys under these go to no function that would refuse a stranger.
_PLAIN_SECTIONS = ("report", "sweep", "logger")

log = logging.getLogger(__name__)


def check_keys(command: str, config: DictConfig) -> None:
    """Look over a composed config of "train" or "evaluate"."""
    check_preset(command, "…", config.get("command", command))
    written: Any = OmegaConf.to_container(config)
    known = [*command_keys(command), *(f"logger.{key}" for key in option_keys("logger", "wandb"))]
    sections = {key.partition(".")[0] for key in known} | {"hydra"}
    unread = [str(key) for key in written if key not in sections]
    for section in (name for name in _PLAIN_SECTIONS if isinstance(written.get(name), dict)):
        unread += [key for own in written[section] if (key := f"{section}.{own}") not in known]
    # A key of the user's own may be there to fill in others.
    text = json.dumps(written, default=str)
    unread = [key for key in unread if f"${{{key}}}" not in text and f"${{{key}." not in text]
    if slips := {key: meant for key in unread if (meant := nearest_key(key, known))}:
        mends = ", and ".join(f"{meant} for {key}" for key, meant in slips.items())
        raise InputError(f"nothing reads {' or '.join(slips)}; write {mends}")
    for key in unread:
        log.warning("nothing reads the key %s, so it is ignored", key)


def nearest_key(key: str, known: Iterable[str]) -> str | None:
    """The known key that `key` is a near miss of."""
    plain = {_letters(each): each for each in known}
    found = difflib.get_close_matches(_letters(key), plain, 1, 0.8)
    return plain[found[0]] if found else None


def _letters(key: str) -> str:
    return "".join(filter(str.isalnum, key.lower()))
