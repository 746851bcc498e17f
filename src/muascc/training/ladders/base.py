"""What the pipeline asks of a ladder whose rungs send pictures."""

from abc import ABC, abstractmethod
from pathlib import Path

from muascc.distortion.table import Rung
from muascc.training.engine.stages import Stage
from muascc.training.setup import Setup


class Ladder(Setup, ABC):
    """Stages that end in a probe for each rung.

    Attributes:
        label: the codec's name in figures; None for the paper's.
        receivers: those that are probed. The first makes table.json.
        probes: by the rung's number.
    """

    label: str | None = None
    receivers: tuple[str, ...]
    probes: dict[int, Stage]

    @abstractmethod
    def shared_stages(self) -> list[Stage]:
        """What rungs need before they can go on side by side."""

    @abstractmethod
    def codec_stages(self, rungs: list[int]) -> list[Stage]:
        """Those whose weights turn pictures into the streams of `rungs`."""

    def rung_stages(self, rungs: list[int]) -> list[Stage]:
        """The ends of `rungs`. A ladder may list first what others wait for."""
        return [self.probes[rung] for rung in rungs]

    @abstractmethod
    def completed(
        self, number: int, classifies: bool, receiver: str, probed: Rung, out_dir: Path
    ) -> Rung:
        """A probed rung with its codec and its weights, named as seen from `out_dir`."""

    @abstractmethod
    def validation_scores(self, rung: int) -> tuple[float, float]:
        """The MS-SSIM and the accuracy on the validation images."""

    def export(self, out_dir: Path) -> None:
        """Put weights that are of use by themselves into `out_dir`."""
        return
