"""Hydra's errors as single lines that name the cause and the mend."""

from collections.abc import Iterator
from contextlib import contextmanager

from hydra.errors import CompactHydraException, InstantiationException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException

from muascc.cli.arguments import nearest_key, text_override
from muascc.errors import InputError
from muascc.evaluation.shipped_configs import command_keys, groups, option_keys, options_with
from muascc.storage.made_by import made_now


@contextmanager
def input_errors() -> Iterator[None]:
    """Raise the user's mistakes as plain `InputError`s. Wraps a job, or decorates one.

    A launcher pickles a job's exception without its cause, so it is unwrapped inside the job.
    """
    try:
        yield
    except (CompactHydraException, OmegaConfBaseException) as error:
        if _wraps_a_bug(error):
            raise
        raise InputError(one_line(error)) from error


def one_line(error: Exception) -> str:
    """What the user got wrong in a command line or a config."""
    input_error = _input_error_behind(error)
    if input_error:
        return str(input_error)
    if getattr(error, "missing_cfg_file", None) == "hydra/sweeper/optuna":
        return "a search needs Optuna; install the extra `search`, as in pip install '.[search]'"
    if isinstance(error, OverrideParseException):
        key, _, value = error.override.partition("=")
        return (
            f"cannot read {error.override}; write key=value, "
            f'and quote a value that is text: "{text_override(key, value)}"'
        )
    message = str(error) or str(error.__cause__)
    if message.startswith("Could not override") and "To append to your config" in message:
        return _no_such_key(message.split("'")[1])
    if message.startswith("Config group override must be a string"):
        return "a config group cannot be null; choose an option, or drop it as in '~features'"
    message = message.partition("Config search path:")[0].replace("\n\t", " ")
    lines = [line.strip() for line in message.splitlines()]
    return "; ".join(line for line in lines if line and not line.startswith("object_type="))


def _input_error_behind(error: BaseException | None) -> BaseException | None:
    while error is not None and not isinstance(error, InputError):
        error = error.__cause__
    return error


def _wraps_a_bug(error: Exception) -> bool:
    if not isinstance(error, InstantiationException) or _input_error_behind(error):
        return False
    cause = error.__cause__
    is_wrong_key = isinstance(cause, TypeError) and "keyword" in str(cause)
    return not (is_wrong_key or isinstance(cause, ImportError | OmegaConfBaseException))


def _no_such_key(key: str) -> str:
    command = made_now().command.partition(" ")[0].removeprefix("muascc-")
    choices = options_with(key, command)
    if choices:
        return (
            f"'{key}' is a setting of {' or '.join(choices)}; add that choice, "
            f"or write ++{key} in a sweep over the group"
        )
    keys = [*command_keys("evaluate"), *command_keys("train")]
    group = key.partition(".")[0]
    for option in groups().get(group, ()):
        keys += [f"{group}.{name}" for name in option_keys(group, option)]
    meant = nearest_key(key, [name for name in keys if name != key])
    mend = f"did you mean {meant}?" if meant else "check its spelling, or list them with --help"
    return f"there is no setting named '{key}'; {mend}"
