"""What a user chooses about the baselines. `conf/baseline/cpu.yaml` explains each value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from muascc.checks import choice, require_decibels, require_positive, require_rising, require_whole
from muascc.errors import InputError
from muascc.models.baselines.hevc import WORST_QP
from muascc.models.hyperprior.network import STRIDES
from muascc.storage.run_folder import Resume, checked_resume
from muascc.training.recipe import Schedule

_TAKEN_NAMES = ("table", "pictures", "read-on", "hevc", "hevc-strong", "djscc")


@dataclass(frozen=True)
class HevcSettings:
    """The rungs of both HEVC ladders."""

    code_rates: Sequence[float]
    qualities: Sequence[int]
    main_code_rates: Sequence[float]

    def __post_init__(self) -> None:
        for key in ("code_rates", "qualities", "main_code_rates"):
            require_rising(f"baseline.hevc.{key}", getattr(self, key))
        for quality in self.qualities:
            require_whole("an entry of baseline.hevc.qualities", quality, 1, WORST_QP)


@dataclass(frozen=True)
class DjsccSettings(Schedule):
    """DJSCC's networks, their training, and the SNRs they are measured at."""

    channels: int
    stride: int
    ms_ssim_steps: int
    model_steps: int
    main_steps: int
    model_learning_rate: float
    snrs_db: Sequence[float]
    main_snrs_db: Sequence[float]
    tuning_snrs_db: Sequence[float]
    test_snrs_db: Sequence[float]

    def __post_init__(self) -> None:
        self.check("baseline.djscc")
        require_whole("baseline.djscc.channels", self.channels, 2, 2048)
        choice("baseline.djscc.stride", self.stride, STRIDES)
        for key in ("ms_ssim_steps", "model_steps", "main_steps"):
            require_whole(f"baseline.djscc.{key}", getattr(self, key))
        require_positive("baseline.djscc.model_learning_rate", self.model_learning_rate)
        for key in ("snrs_db", "main_snrs_db", "tuning_snrs_db", "test_snrs_db"):
            require_decibels(
                f"baseline.djscc.{key}", getattr(self, key), may_be_empty=key == "main_snrs_db"
            )


@dataclass(frozen=True)
class BaselineSettings:
    """Everything about the baselines that the ladder's recipe does not decide."""

    bandwidth_ratios: Sequence[float]
    main_ratio: float
    subset: int | None
    tuning: Schedule
    hevc: HevcSettings
    djscc: DjsccSettings

    def __post_init__(self) -> None:
        require_rising("baseline.bandwidth_ratios", self.bandwidth_ratios)
        if self.bandwidth_ratios[-1] > 1:
            raise InputError("baseline.bandwidth_ratios goes above 1; give ratios such as 0.0356")
        require_positive("baseline.main_ratio", self.main_ratio)
        if self.subset is not None:
            require_whole("baseline.subset", self.subset, 8)
        self.tuning.check("baseline.tuning")

    @property
    def main(self) -> float:
        """The one of `bandwidth_ratios` that is nearest to `main_ratio`."""
        return min(self.bandwidth_ratios, key=lambda ratio: abs(ratio - self.main_ratio))


@dataclass(frozen=True)
class MeasureSettings:
    """A codec or a DJSCC model that is not ours. `conf/measure/own.yaml` explains each value."""

    codec: object
    name: str = "own"
    label: str | None = None
    tune: bool = True
    snrs_db: Sequence[float] = (-10, -5, -2, 1, 4, 7, 10, 15, 20, 25)
    tasks: Sequence[object] | None = None
    budgets: Sequence[int] | None = None
    pictures: object = None
    between: int = 0
    backbone: str = "facebook/dinov2-small"
    feature_budgets: Sequence[int] | None = None
    resume: Resume = "auto"

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w-]*", str(self.name)) or (
            self.name in _TAKEN_NAMES and self.pictures is None
        ):
            raise InputError(
                f"measure.name is {self.name!r}; give a word other than {', '.join(_TAKEN_NAMES)}"
            )
        if self.pictures is not None and self.tasks is None:
            raise InputError("measure.pictures needs measure.tasks, as in 'measure.tasks=[data]'")
        checked_resume("measure.resume", self.resume)
        choice("measure.tune", self.tune, (True, False))
        require_decibels("measure.snrs_db", self.snrs_db)
