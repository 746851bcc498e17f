"""Hydra's and OmegaConf's errors, as far as they are the user's mistakes, in our words."""

from collections.abc import Iterator
from contextlib import contextmanager

from hydra.errors import CompactHydraException, InstantiationException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException

from muascc.cli.reading.keys import nearest_key
from muascc.errors import InputError
from muascc.shipped_configs import command_keys, groups, option_keys, options_with


@contextmanager
def input_errors() -> Iterator[None]:
    """Raise the user's mistakes as plain `InputError`s. Wraps a job, or decorates one.

    A launcher pickles a job's exception without its cause, so it is unwrapped inside the job.
    """
    try:
        yield
    except (CompactHydraException, OmegaConfBaseException) as error:
        message = _mistake(error)
        if message is None:
            raise
        raise InputError(message) from error


def _mistake(error: BaseException) -> str | None:
    """What the user got wrong, or None if `error` wraps a bug."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, InputError):
            return str(cause)
        cause = cause.__cause__
    lines = [line.strip() for line in str(error).split("Config search path:")[0].splitlines()]
    lines = [line for line in lines if line and not line.startswith(("object_type=", "See http"))]
    if isinstance(error, InstantiationException):
        wrong_key = isinstance(error.__cause__, TypeError) and "keyword" in str(error.__cause__)
        if not (wrong_key or isinstance(error.__cause__, ImportError | OmegaConfBaseException)):
            return None
    if isinstance(error, OverrideParseException):
        return f"cannot read {error.override}: {lines[0]}; write key=value, with odd text in quotes"
    if lines and lines[0].startswith("Could not override") and "To append" in lines[-1]:
        return _no_such_key(lines[0].split("'")[1])
    listing = next((n for n, line in enumerate(lines) if line.startswith("Available options")), 0)
    if listing:
        lines[listing:] = [f"{lines[listing]} {', '.join(lines[listing + 1 :])}"]
    return "\n".join(lines)


def _no_such_key(key: str) -> str:
    if owners := options_with(key):
        return f"'{key}' is a setting of {' or '.join(owners)}; add that choice"
    known = [*command_keys("evaluate"), *command_keys("train")]
    if (group := key.partition(".")[0]) in groups():
        known += [f"{group}.{k}" for option in groups()[group] for k in option_keys(group, option)]
    meant = nearest_key(key, [each for each in known if each != key])
    mend = f"did you mean {meant}?" if meant else "check its spelling, or list them with --help"
    return f"there is no setting named '{key}'; {mend}"
