"""Reading the config files in a user's `--config-dir`."""

import re
from pathlib import Path

import yaml
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf

from muascc.errors import InputError
from muascc.evaluation.shipped_configs import groups
from muascc.storage.text import read_text

_PACKAGE = re.compile(r"^\s*#\s*@package\s+(\S+)", re.MULTILINE)
# Their options set keys anywhere in the config.
_GLOBAL_GROUPS = ("experiment", "launcher", "search")


class PresetSource(ConfigSource):
    """A folder of YAML files, in any encoding.

    Hydra's own reader misses a `# @package` line behind a byte-order mark, and the preset then
    has no effect.
    """

    @staticmethod
    def scheme() -> str:
        return "presets"

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return Path(self.path, self._normalize_file_name(config_path)).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        names: list[str] = []
        for entry in Path(self.path, config_path).iterdir():
            self._list_add_result(names, str(entry), entry.name, results_filter)
        return sorted(set(names))

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        text = read_text(path)
        try:
            config = OmegaConf.create(text)
        except (yaml.YAMLError, AssertionError) as error:
            mark = getattr(error, "problem_mark", None)
            place = f"{path}, line {mark.line + 1}" if mark else path
            cause = getattr(error, "problem", "it holds no settings")
            raise InputError(f"{place}: {cause}; write `key: value`, indented by spaces") from error
        header = _PACKAGE.search(text)
        package = header[1] if header else None
        if package is None and config_path.partition("/")[0] in _GLOBAL_GROUPS:
            package = "_global_"
        if package == "_global_":
            _check_top_level(path, OmegaConf.to_container(config))
        return ConfigResult(self.provider, self.full_path(), config, {"package": package})


def _check_top_level(path: Path, settings: object) -> None:
    """Refuse the forms of a command line, which Hydra would take for keys of their own."""
    if not isinstance(settings, dict):
        raise InputError(f"{path} is a list; write one `key: value` on a line")
    for key, value in settings.items():
        if not re.fullmatch(r"[\w-]+", str(key)):
            raise InputError(
                f"{path}: cannot read {key!r:.40}; write one `key: value` on a line, "
                "and indent a group's keys by spaces under its name"
            )
        if key in groups() and isinstance(value, str) and not value.startswith("${"):
            raise InputError(
                f"{path}: {key} is a config group; write `- override /{key}: {value}` "
                "under `defaults:`"
            )
