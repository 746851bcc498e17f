"""Hydra parses a multirun's command line, and then hands it back to either command.

Hydra has no hook between a sweeper and its launcher, where evaluation batches its points and
training orders its stages.
"""

import sys
from collections.abc import Callable
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.global_hydra import GlobalHydra
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from muascc.cli.errors import short_errors
from muascc.cli.hydra_internals import read_users_files_leniently
from muascc.cli.messages import VERSION
from muascc.cli.reading.arguments import tidy_arguments
from muascc.plugins import search_current_folder


class Multirun(BaseException):
    """The command is a multirun. Not an Exception, which Hydra would turn into a warning."""

    def __init__(self, config: DictConfig, loader: ConfigLoader) -> None:
        self.config, self.loader = config, loader


class HandOver(Callback):
    """Leaves `hydra.main` as a multirun starts."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        raise Multirun(config, GlobalHydra.instance().config_loader())


def run_command(
    name: str, single: Callable[[], object], sweep: Callable[[DictConfig, ConfigLoader], None]
) -> None:
    """Run muascc-`name`: its `hydra.main` function `single`, or `sweep` if it is a multirun."""
    if "--version" in sys.argv[1:]:
        print(VERSION)
        return
    typed = sys.argv
    with short_errors():
        search_current_folder()
        read_users_files_leniently()
        # `hydra.main` takes its arguments from nowhere else.
        sys.argv = [typed[0], *tidy_arguments(name, typed[1:])]
        try:
            single()
            return
        except Multirun as multirun:
            config, loader = multirun.config, multirun.loader
        finally:
            sys.argv = typed
        sweep(config, loader)
