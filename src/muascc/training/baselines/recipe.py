"""What a user chooses about the baselines. `conf/baseline/cpu.yaml` explains each value."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from muascc.errors import InputError
from muascc.models.baselines.hevc import WORST_QP
from muascc.models.hyperprior.network import STRIDES
from muascc.storage.run_folder import Resume, checked_resume
from muascc.training.recipe import Schedule
from muascc.validation import Count, OneOf, Positive, Rising, SnrsDb, Switch, Whole, validate_fields

_TAKEN_NAMES = ("table", "pictures", "read-on", "hevc", "hevc-strong", "djscc")


@dataclass(frozen=True)
class HevcSettings:
    """The rungs of both HEVC ladders."""

    code_rates: Annotated[Sequence[float], Rising()]
    qualities: Annotated[Sequence[int], Rising(Whole(1, WORST_QP))]
    main_code_rates: Annotated[Sequence[float], Rising()]

    def __post_init__(self) -> None:
        validate_fields(self, "baseline.hevc.")


@dataclass(frozen=True)
class DjsccSettings(Schedule):
    """DJSCC's networks, their training, and the SNRs they are measured at."""

    channels: Annotated[int, Whole(2, 2048)]
    stride: Annotated[int, OneOf(STRIDES)]
    ms_ssim_steps: Count
    model_steps: Count
    main_steps: Count
    model_learning_rate: Annotated[float, Positive()]
    snrs_db: Annotated[Sequence[float], SnrsDb()]
    main_snrs_db: Annotated[Sequence[float], SnrsDb(fewest=0)]
    tuning_snrs_db: Annotated[Sequence[float], SnrsDb()]
    test_snrs_db: Annotated[Sequence[float], SnrsDb()]

    def __post_init__(self) -> None:
        self.check("baseline.djscc")


@dataclass(frozen=True)
class BaselineSettings:
    """Everything about the baselines that the ladder's recipe does not decide."""

    bandwidth_ratios: Annotated[Sequence[float], Rising()]
    main_ratio: Annotated[float, Positive()]
    subset: Annotated[int, Whole(8)] | None
    tuning: Schedule
    hevc: HevcSettings
    djscc: DjsccSettings

    def __post_init__(self) -> None:
        validate_fields(self, "baseline.")
        if self.bandwidth_ratios[-1] > 1:
            raise InputError("baseline.bandwidth_ratios goes above 1; give ratios such as 0.0356")
        self.tuning.check("baseline.tuning")

    @property
    def main(self) -> float:
        """The one of `bandwidth_ratios` that is nearest to `main_ratio`."""
        return min(self.bandwidth_ratios, key=lambda ratio: abs(ratio - self.main_ratio))

    def recorded(self, name: str) -> dict[str, Any]:
        """The settings that the tables of "hevc" or of "djscc" record."""
        other = "djscc" if name == "hevc" else "hevc"
        return {key: value for key, value in asdict(self).items() if key != other}


@dataclass(frozen=True)
class MeasureSettings:
    """A codec or a DJSCC model that is not ours. `conf/measure/own.yaml` explains each value."""

    codec: object
    name: str = "own"
    label: str | None = None
    tune: Switch = True
    snrs_db: Annotated[Sequence[float], SnrsDb()] = (-10, -5, -2, 1, 4, 7, 10, 15, 20, 25)
    tasks: Sequence[object] | None = None
    budgets: Sequence[int] | None = None
    pictures: object = None
    masks: Mapping[str, object] | None = None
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
        validate_fields(self, "measure.")
