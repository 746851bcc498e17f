"""Every use of Hydra's private parts, which is why it is held below 1.4; and users' own files."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins import file_config_source
from hydra._internal.hydra import Hydra
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_automatic_config_search_path, get_args_parser
from hydra.core.config_loader import ConfigLoader
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult
from hydra.types import HydraContext
from omegaconf import DictConfig, ListConfig, OmegaConf

from muascc.errors import InputError
from muascc.shipped_configs import groups
from muascc.storage.text import read_text

_PACKAGE = re.compile(r"^\s*#\s*@\s*package\s+(\S+)", re.MULTILINE)
# Their options set keys anywhere in the config.
_GLOBAL_GROUPS = ("experiment", "launcher", "search")


class FileConfigSource(file_config_source.FileConfigSource):
    """Reads users' own files. Hydra lets it stand in for its own only under the same name."""

    def load_config(self, config_path: str) -> ConfigResult:
        if (path := self._file(config_path)) is None:
            return super().load_config(config_path)
        config, package = read_config(path, config_path.partition("/")[0])
        return ConfigResult(self.provider, f"file://{self.path}", config, {"package": package})

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path) is not None

    def _file(self, config_path: str) -> Path | None:
        path = Path(self.path, self._normalize_file_name(config_path))
        return next((each for each in (path, path.with_suffix(".yml")) if each.is_file()), None)


def new_hydra(name: str, config_path: str | None = None, config_dir: str | None = None) -> Hydra:
    """A Hydra of our own, which leaves the global one to the caller."""
    if version.VersionBase().getbase() is version._UNSPECIFIED_:
        version.setbase("1.3")
    path = create_automatic_config_search_path(None, __name__, config_path or "pkg://muascc.conf")
    if config_dir is not None:
        if not Path(config_dir).is_dir():
            raise InputError(f"Additional config directory '{config_dir}' not found")
        path.prepend("command-line", f"file://{Path(config_dir).absolute()}", "schema")
    SourcesRegistry.instance().types["file"] = FileConfigSource
    return Hydra(name, ConfigLoaderImpl(path))


def overrides_among(arguments: Sequence[str]) -> list[str]:
    """Those of a command's arguments that are neither flags nor their values."""
    return get_args_parser().parse_known_intermixed_args(list(arguments))[0].overrides


def sweep_context(config: DictConfig, loader: ConfigLoader) -> HydraContext:
    """What sweepers and launchers are set up with."""
    return HydraContext(loader, Callbacks(config))


def sweeper_with_launcher(config: DictConfig, context: HydraContext, launcher: Any) -> Any:
    """The configured sweeper, which hands its points to `launcher`."""
    unused_task: Callable[[Any], Any] = launcher.launch
    sweeper = Plugins.instance().instantiate_sweeper(
        hydra_context=context, task_function=unused_task, config=config
    )
    # Optuna's sweeper wraps the object that launches.
    driver: Any = getattr(sweeper, "sweeper", sweeper)
    driver.launcher = launcher
    # Composing is most of a quick point's cost, and our launchers do it before any point runs.
    driver.validate_batch_is_legal = lambda _batch: None
    return sweeper


def read_config(path: Path, group: str) -> tuple[DictConfig | ListConfig, str | None]:
    """The config in one of a `group`'s files, and the package that it goes into."""
    text = re.sub(r"\r\n?", "\n", read_text(path)).replace("\xa0", " ")
    try:
        config = OmegaConf.create(text)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or "it is not YAML"
        raise InputError(
            f"{path}{where}: {cause}; write `key: value`, indented with spaces only under a group"
        ) from error
    except AssertionError as error:
        raise InputError(f"{path} holds no settings; write one `key: value` on a line") from error
    header = _PACKAGE.search(text)
    package = header[1] if header else "_global_" if group in _GLOBAL_GROUPS else None
    if package == "_global_" and isinstance(config, DictConfig):
        config = _as_on_a_command_line(path, config)
    return config, package


def _as_on_a_command_line(path: Path, config: DictConfig) -> DictConfig:
    """`solver: global` chooses an option, and `channel.draws: 10` sets a key under a group."""
    keys: Any = OmegaConf.to_container(config)
    tidy, choices = OmegaConf.create(), []
    for key, value in keys.items():
        if value is None and re.search("[= ]", str(key)):
            raise InputError(f"{path}: cannot read {key!r:.40}; write one `key: value` on a line")
        if key in groups() and isinstance(value, str) and not value.startswith("${"):
            choices.append({f"override /{key}": value})
        else:
            OmegaConf.update(tidy, str(key), value)
    if choices:
        tidy.defaults = [*keys.get("defaults", ()), *choices]
    return tidy
