"""What both kinds of distortion table have in common, and the format of their files.

table.json has these keys:

- `metric`: The data task's distortion, or `null`. The semantic task's is the classification error.
- `metrics`: For each task that is not built in: its metric's `name`, `higher_is_better`, `axis` and
  `column`. If it has conversions, `scores` holds `from_distortion` at 513 distortions from 1e-10 to
  1e6, evenly spaced in the logarithm; they are read by a spline.
- `is_ms_ssim`, `label`, `baselines`: Optional: whether that is 1 − MS-SSIM, the codec's name in
  figures, and the table whose baselines serve this one.
- `image_size`: Height and width, which turn a bandwidth ratio into channel uses; or `null`.
- `provenance`: Where the table came from. Training records the data, split, classes, config,
  versions and clean classifier, and `measure` the folder of `pictures` with its fingerprint.
- `ladders`: A list of rungs for each task.
- `source_bits`: R_s, the mean length of an image's real bitstream.
- `logistic`: The paper's d_s, d_c, a_1 and a_0.
- `fit_error`: The logistic's largest error at the measured points. It is recomputed on loading.
- `measured`: The points, by rising `ber`, or `null`. A `ber` of 0 is the clean link.
  `standard_error` may be `null`.
- `raw`: Optional: where `measured` is a fit of the whole ladder, the rung's own points.
- `codec`: Optional: what makes the rung's streams, for simulation.
- `details`: Anything else about the rung. The solvers do not read it.

Training puts these in `details`:

- `name`, `lambda`: The rung's name and its final λ.
- `weights`: For `codec` and `semantic`: a `file`, relative to the table's folder, and its `sha256`.
- `images`, `flips`: How many images were probed, and the distortion at each exact number of flipped
  bits.
- `mse`: Data task: the MSE against BER, laid out like `measured`.
- `untuned_error`: Semantic task: the error without fine-tuning.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from pydantic import field_validator

from muascc.distortion.curves import MeasuredCurve
from muascc.distortion.options.menu import Coding, Demand, SendableOptions
from muascc.distortion.rung import Rung, RungCodec
from muascc.tasks.metrics import Metric, names_ms_ssim, usual_metric
from muascc.validation import Count, validate_fields


class Choice(NamedTuple):
    """The rung or the model that a plan gives a user, as a simulation needs it.

    Attributes:
        bits: R_s, for a rung.
        weights: the files of its networks, by their roles.
        standard_error: of its measured distortion, on the user's link.
        mse: its mean squared error against the BER, where that was measured beside its task.
    """

    codec: RungCodec | None
    bits: float | None
    weights: Mapping[str, Mapping[str, Any]]
    standard_error: float | None
    mse: MeasuredCurve | None = None


@dataclass(frozen=True, kw_only=True)
class Table(ABC):
    """All that planning knows of some codecs. Its two kinds hold rungs, or DJSCC models.

    Attributes:
        image_size: (height, width) in pixels, where known.
        metric: the name of the data task's distortion, where known.
        is_ms_ssim: whether the data task's distortion is 1 − MS-SSIM. None asks `metric`, and
            a table that names no metric is taken to follow the paper.
        metrics: those of the tasks that are not built in. `metric_of` answers for every task.
        provenance: plain JSON about the data, settings and versions behind the table.
        label: the codec's name in figures, if it is not the paper's.
        baselines: the table whose folder holds the baselines, if its own does not.
        path: the file it was read from, or a multirun's folder; not stored.
        measured_size: that of the measured images, if it was scaled to another; not stored.
    """

    is_analog: ClassVar[bool]

    image_size: tuple[Count, Count] | None = None
    metric: str | None = None
    is_ms_ssim: bool | None = None
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    label: str | None = None
    baselines: str | None = None
    path: Path | None = field(default=None, compare=False)
    measured_size: tuple[int, int] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        validate_fields(self)
        if self.is_ms_ssim is None:
            object.__setattr__(self, "is_ms_ssim", names_ms_ssim(self.metric or "MS-SSIM"))

    @field_validator("metrics", mode="plain")
    @classmethod
    def _read_metrics(cls, stored: Mapping[str, Any]) -> dict[str, Metric]:
        return {task: Metric.from_json(metric) for task, metric in stored.items()}

    @property
    def folder(self) -> Path | None:
        """The one from which it names its weights, and in which its baselines lie."""
        if self.path is None or self.path.is_dir():
            return self.path
        return self.path.parent

    @property
    @abstractmethod
    def tasks(self) -> list[str]:
        """Those that it was measured for."""

    @property
    @abstractmethod
    def summary(self) -> str:
        """What it holds, in words."""

    @abstractmethod
    def curves_of(self, task: str) -> tuple[str, ...]:
        """The kinds of curve that it has for a task: "logistic", "measured" or both."""

    @abstractmethod
    def ladder(self, task: str) -> tuple[Rung, ...]:
        """A task's rungs, by rising rate."""

    @classmethod
    @abstractmethod
    def make_options(
        cls, tables: Sequence[Self], demands: Sequence[Demand], coding: Coding
    ) -> SendableOptions:
        """What some users may be sent, each from its own table of this kind."""

    @abstractmethod
    def can_serve(self, demand: Demand, coding: Coding) -> bool:
        """Whether any option fits in the channel uses."""

    @abstractmethod
    def choice(self, demand: Demand, number: int, sinr: float, log10_ber: float) -> Choice:
        """What a plan's entry of `rungs` stands for."""

    def to_json(self) -> dict[str, Any]:
        """What its file holds."""
        return {
            "label": self.label,
            "metric": self.metric,
            "is_ms_ssim": self.is_ms_ssim,
            "baselines": self.baselines,
            "image_size": self.image_size,
            "metrics": {task: metric.to_json() for task, metric in self.metrics.items()},
            "provenance": dict(self.provenance),
        }

    def metric_of(self, task: str) -> Metric:
        """The name, direction and scale of a task's score."""
        return self.metrics.get(task) or usual_metric(task, self.metric, self.is_ms_ssim)

    def resized(self, size: tuple[int, int] | None) -> Self:
        """An extrapolation to other pictures, at the same quality for the same rate a pixel.

        A table that names no size is taken to be of this one.
        """
        if size is None or size == self.image_size:
            return self
        return replace(self, image_size=size, measured_size=self.measured_size or self.image_size)
