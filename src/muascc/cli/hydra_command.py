"""Running muascc-train or muascc-evaluate under `hydra.main`."""

import sys
from argparse import ArgumentParser
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import hydra
from hydra.core.plugins import Plugins
from hydra.core.utils import env_override
from hydra.types import HydraContext
from omegaconf import DictConfig

from muascc.cli.arguments import check_presets, quote_home_paths, quoted
from muascc.cli.hydra_errors import input_errors, one_line
from muascc.cli.launching import NEEDS_SLURM
from muascc.cli.messages import VERSION, short_errors
from muascc.cli.presets import PresetSource
from muascc.cli.sweeper import register_sweeper
from muascc.errors import InputError
from muascc.plugins import search_current_folder
from muascc.storage.made_by import running

RunOne = Callable[[DictConfig], object]
# The last argument says whether to show only what would be submitted.
RunSweep = Callable[[DictConfig, HydraContext, bool], None]


def run_command(
    name: str,
    arguments: Sequence[str],
    run_one: RunOne,
    run_sweep: RunSweep,
    in_hydras_terms: Callable[[Sequence[str]], list[str]] = list,
) -> None:
    """Run muascc-`name`: `run_one` on one config, or `run_sweep` on that of a multirun.

    Args:
        in_hydras_terms: rewrites those of the command's keys that Hydra cannot take as typed.
    """
    parser = ArgumentParser(f"muascc-{name}", add_help=False, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=VERSION)
    parser.add_argument("--dry-run", action="store_true")
    parser.add_argument("--config-dir", type=Path)
    # argparse would take Hydra's -c for the start of -cd.
    spelled_out = ["--config-dir" if argument == "-cd" else argument for argument in arguments]
    flags, for_hydra = parser.parse_known_args(in_hydras_terms(spelled_out))

    with short_errors(), running([f"muascc-{name}", *arguments]), ExitStack() as composing:
        search_current_folder()
        check_presets(name, for_hydra)
        register_sweeper()
        Plugins.instance().register(PresetSource)
        composing.enter_context(_command_line(_hydra_arguments(for_hydra, flags.config_dir)))
        # Otherwise Hydra prints an error itself, and exits.
        composing.enter_context(env_override({"HYDRA_FULL_ERROR": "1"}))
        task = Task(run_one, run_sweep, flags.dry_run, composing)
        try:
            hydra.main("pkg://muascc.conf", name, version_base="1.3")(task)()
        except Exception as error:
            raise InputError(one_line(error)) from error
        if task.error:
            raise task.error


@dataclass
class Task:
    """Hydra's task function. Hydra calls it for one config, and our sweeper calls `sweep`.

    Attributes:
        composing: undoes what was set for Hydra to compose the config.
        error: what the work raised. Hydra would print a line of its own above it.
    """

    run_one: RunOne
    run_sweep: RunSweep
    is_dry: bool
    composing: ExitStack
    error: Exception | None = None

    def __call__(self, config: DictConfig) -> object:
        with self._working():
            if self.is_dry:
                raise InputError(NEEDS_SLURM)
            return self.run_one(config)
        return None

    def sweep(self, config: DictConfig, context: HydraContext) -> None:
        with self._working():
            self.run_sweep(config, context, self.is_dry)

    @contextmanager
    def _working(self) -> Iterator[None]:
        self.composing.close()
        try:
            with input_errors():
                yield
        except Exception as error:
            self.error = error


def _hydra_arguments(arguments: Sequence[str], config_dir: Path | None) -> list[str]:
    """The flags and then the overrides, since Hydra takes no flag between two overrides."""
    overrides = [argument for argument in arguments if _is_override(argument)]
    flags = [argument for argument in arguments if not _is_override(argument)]
    if config_dir is not None:
        if not config_dir.is_dir():
            raise InputError(f"--config-dir {config_dir} was not found; give a folder")
        source = f"{PresetSource.scheme()}://{config_dir.absolute()}"
        overrides.append(f"hydra.searchpath=[{quoted(source)}]")
    return [*flags, *quote_home_paths(overrides)]


def _is_override(argument: str) -> bool:
    return argument.startswith("~") or ("=" in argument and not argument.startswith("-"))


@contextmanager
def _command_line(arguments: Sequence[str]) -> Iterator[None]:
    """`hydra.main` reads its arguments from `sys.argv` alone."""
    typed = sys.argv
    sys.argv = [typed[0], *arguments]
    try:
        yield
    finally:
        sys.argv = typed
