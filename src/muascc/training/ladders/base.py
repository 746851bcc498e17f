"""What the pipeline asks of a ladder whose rungs send pictures."""

from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any

from muascc.distortion.rung import Rung
from muascc.training.engine.stages import Stage
from muascc.training.ladders.features import FeatureLadder
from muascc.training.probe.stage import Probe
from muascc.training.setup import Setup


class Ladder(Setup, ABC):
    """Stages that end in a probe for each rung.

    Attributes:
        label: the codec's name in figures; None for the paper's.
        receivers: those that are probed. The first makes table.json.
        shared: what rungs need before they can go on side by side.
        codecs, semantics, probes: by the rung's number. Rungs may share the first two.
    """

    label: str | None = None
    receivers: tuple[str, ...]
    shared: list[Stage]
    codecs: dict[int, Stage]
    semantics: dict[int, Stage]
    probes: dict[int, Probe]

    @cached_property
    def features(self) -> FeatureLadder | None:
        """What semantic users are sent in place of images, if the recipe has that."""
        return FeatureLadder(self, self.recipe.features) if self.recipe.features else None

    @property
    def codec_settings(self) -> dict[str, Any]:
        """What stages and folders record of `codec`."""
        return self.recipe.codec.stored

    @abstractmethod
    def rung(self, number: int, task: str, receiver: str, out_dir: Path) -> Rung:
        """A probed rung with its codec and its weights, named as seen from `out_dir`."""

    def export(self, out_dir: Path) -> None:
        """Put weights that are of use by themselves into `out_dir`."""
        return
