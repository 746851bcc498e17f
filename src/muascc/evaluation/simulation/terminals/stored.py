"""The weights that a table names: finding them, and loading them against their hashes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Generic

from muascc.errors import InputError, StorageError
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.models.devices import choose_device
from muascc.models.precision import set_precision
from muascc.models.weights import Network, load_network
from muascc.storage.paths import user_path


@dataclass(frozen=True)
class Stored(Generic[Network]):
    """A network on disk. Only the last few that were used stay in memory."""

    kind: type[Network]
    path: Path
    sha256: str
    precision: str
    device: str

    @property
    def network(self) -> Network:
        return _load(self)


@lru_cache(maxsize=8)
def _load(stored: Stored[Any]) -> Any:
    network = load_network(stored.kind, stored.path, stored.sha256)
    set_precision(network, stored.precision)
    return network.to(stored.device)


class WeightsFolder:
    """The folder from which a table at `path` names its weights."""

    def __init__(
        self, path: Path | None, provenance: Mapping[str, Any], settings: SimulationSettings
    ) -> None:
        if not {"data", "classes", "config"} <= provenance.keys():
            raise InputError(
                "simulation needs the codecs behind the table, and this table names none; "
                "give the out_dir of muascc-train as table, or set simulation=none"
            )
        if settings.weights_dir is not None:
            self._folder = user_path(settings.weights_dir).absolute()
        elif path is not None:
            self._folder = path.parent
        else:
            raise InputError("the table was not read from a file; give simulation.weights_dir")
        self._precision = "fp32" if provenance["config"].get("precision") == "fp32" else "auto"
        self.device = str(choose_device("simulation.device", settings.device))

    def find(self, kind: type[Network], reference: Mapping[str, str]) -> Stored[Network]:
        """The network that `reference` names. It is checked now, before any image is sent."""
        path = self._folder / reference["file"]
        if not path.is_file():
            raise StorageError(
                f"the weights {path} are missing. Of the shipped tables only cub50_best has its "
                "own: use that, or train a "
                "ladder with muascc-train and give its out_dir as table, or name the folder "
                "that this table was trained in as simulation.weights_dir"
            )
        stored = Stored(kind, path, reference["sha256"], self._precision, self.device)
        _load(stored)
        return stored
