"""The config of each point of a sweep, without composing every one anew."""

import re
from collections.abc import Sequence

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

_NUMBER_OVERRIDE = re.compile(r"(?P<key>[\w.]+)=(?P<number>-?\d+(?P<real>\.\d+)?)")


class Composer:
    """Composing takes Hydra longer than planning takes, so points that differ only in numbers
    share one config, in which those numbers are set."""

    def __init__(self, sweep_config: DictConfig, loader: ConfigLoader) -> None:
        self._sweep_config, self._loader = sweep_config, loader
        self._composed: dict[tuple[str, ...], DictConfig] = {}

    def compose(self, overrides: Sequence[str], job_number: int) -> DictConfig:
        """The point's config, which holds until the next call."""
        numbers = {line: match for line in overrides if (match := self._match(line))}
        shape = tuple(numbers[line]["key"] if line in numbers else line for line in overrides)
        if shape in self._composed:
            config = self._composed[shape]
            for match in numbers.values():
                number = (float if match["real"] else int)(match["number"])
                OmegaConf.update(config, match["key"], number)
        else:
            config = self._loader.load_sweep_config(self._sweep_config, list(overrides))
            self._composed[shape] = config
        with read_write(config.hydra), open_dict(config):
            config.hydra.job.id = config.hydra.job.num = job_number
        HydraConfig.instance().set_config(config)
        return config

    def _match(self, line: str) -> re.Match[str] | None:
        # An out_dir may be built from Hydra's own record of the overrides.
        if OmegaConf.is_interpolation(self._sweep_config, "out_dir"):
            return None
        match = _NUMBER_OVERRIDE.fullmatch(line)
        return (
            match
            if match and match["key"] not in self._sweep_config.hydra.runtime.choices
            else None
        )
