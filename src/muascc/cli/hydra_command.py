"""Running muascc-train or muascc-evaluate: Hydra composes the config, and we call the library."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from hydra.errors import CompactHydraException, InstantiationException, OverrideParseException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from muascc.cli.arguments import nearest_key, tidy_arguments
from muascc.cli.hydra_internals import Hydra, get_args_parser, new_hydra, sweep_context
from muascc.cli.messages import VERSION, short_errors
from muascc.cli.sweeper import NEEDS_SLURM
from muascc.errors import InputError
from muascc.plugins import search_current_folder
from muascc.shipped_configs import command_keys, groups, option_keys, options_with
from muascc.storage.made_by import running

_DRY_RUN = "--dry-run"


def run_command(
    name: str,
    arguments: Sequence[str],
    single: Callable[[DictConfig], object],
    sweep: Callable[[DictConfig, HydraContext, bool], None],
) -> None:
    """Run muascc-`name`: `single` on one config, or `sweep` on that of a multirun.

    The last argument of `sweep` says whether it is only to show what it would submit.

    Hydra's own multirun has no hook between its sweeper and its launcher, where evaluation
    batches its points and training orders its stages.
    """
    if "--version" in arguments:
        print(VERSION)
        return
    is_dry = _DRY_RUN in arguments
    with short_errors(), input_errors(), running([f"muascc-{name}", *arguments]):
        arguments = [each for each in arguments if each != _DRY_RUN]
        search_current_folder()
        parser = get_args_parser()
        flags = parser.parse_args(tidy_arguments(name, arguments))
        hydra = new_hydra(name, flags.config_path, flags.config_dir)
        config_name, overrides = flags.config_name or name, flags.overrides
        if _answered(hydra, config_name, parser, flags):
            return
        if flags.multirun or hydra.get_mode(config_name, overrides) == RunMode.MULTIRUN:
            lines = [*overrides, "hydra.mode=MULTIRUN"]
            config = hydra.compose_config(config_name, lines, RunMode.MULTIRUN, True)
            context = sweep_context(config, hydra.config_loader)
            if not is_dry:
                context.callbacks.on_multirun_start(config=config, config_name=config_name)
            sweep(config, context, is_dry)
            return
        if is_dry:
            raise InputError(NEEDS_SLURM)

        def job(config: DictConfig) -> object:
            # Raised from here, the user's mistake would get a line of Hydra's above it.
            try:
                with input_errors():
                    return single(config)
            except InputError as error:
                return error

        if isinstance(error := hydra.run(config_name, job, overrides).return_value, InputError):
            raise error


def _answered(hydra: Hydra, name: str, parser: ArgumentParser, flags: Namespace) -> bool:
    """Print what one of Hydra's flags asks for, if one does."""
    asked = flags.run, flags.multirun, flags.cfg, flags.info, flags.shell_completion
    if flags.help:
        hydra.app_help(name, parser, flags)
    elif flags.hydra_help:
        hydra.hydra_help(name, parser, flags)
    elif sum(map(bool, asked)) > 1:
        raise InputError("Only one of --run, --multirun, --cfg, --info and --shell-completion fits")
    elif flags.cfg:
        hydra.show_cfg(name, flags.overrides, flags.cfg, flags.package, flags.resolve)
    elif flags.resolve:
        raise InputError("The --resolve flag goes with --cfg or --help")
    elif flags.experimental_rerun:
        raise InputError("--experimental-rerun is not needed; run the command again, as it resumes")
    elif flags.info:
        hydra.show_info(flags.info, name, flags.overrides)
    elif flags.shell_completion:
        hydra.shell_completion(name, flags.overrides)
    else:
        return False
    return True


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
