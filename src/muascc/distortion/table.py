"""The distortion table: for each task, a ladder of source rates with their curves.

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

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence, Set
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import field_validator, model_validator

from muascc.coding.framing import framed_rate
from muascc.coding.link import IdealLink
from muascc.distortion.curves import (
    Logistic,
    MeasuredCurve,
    RungStack,
    fit_logistic,
    largest_error,
    stack_curves,
)
from muascc.distortion.options.digital import FramedOptions, IdealOptions
from muascc.distortion.options.menu import Coding, Demand, SendableOptions
from muascc.errors import InputError
from muascc.tasks.metrics import TASKS as TASKS
from muascc.tasks.metrics import Metric, in_order, names_ms_ssim, usual_metric
from muascc.validation import Count, Finite, OneOf, validate_fields

CURVES = ("logistic", "measured")
RECEIVERS = ("read_on", "stop", "lose")


@dataclass(frozen=True)
class RungCodec:
    """What makes a rung's streams, as far as a simulation must know it.

    Attributes:
        kind: "hyperprior", "variable_rate", "features", "hevc", "pillow", "compressai", "djscc",
            "adaptive_djscc" or "own".
        receiver: what follows damage. It may "read_on" through errors, "stop" at the first and
            fill in the rest, or "lose" the picture.
        budget: whether no stream is longer than the rung's bits. Otherwise those are a mean.
        arguments: plain JSON that makes the codec, such as a quality.
    """

    kind: str
    receiver: Annotated[str, OneOf(RECEIVERS)]
    budget: bool = False
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        validate_fields(self, "codec.")


@dataclass(frozen=True)
class Rung:
    """One source rate, and how its distortion grows with bit errors.

    Attributes:
        source_bits: R_s, the mean length of an image's bitstream.
        logistic: the fitted curve.
        measured: the points it was fitted to, where the table has them. Where a ladder's rungs were
            fitted together, they are that fit.
        details: plain JSON about the codec, such as its weights' hashes.
        codec: what makes its streams, where it was measured here.
        raw: the points before that fit, if it was measured itself. Nothing is planned on them.
    """

    source_bits: Finite
    logistic: Logistic
    measured: MeasuredCurve | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    codec: RungCodec | None = None
    raw: MeasuredCurve | None = None

    def __post_init__(self) -> None:
        validate_fields(self)
        if self.source_bits <= 0:
            raise InputError(f"source_bits is {self.source_bits:g}; give bits per image, above 0")
        if self.logistic.d_source < 0:
            raise InputError(
                f"d_source is {self.logistic.d_source:g}; give a distortion, 0 or more"
            )

    @field_validator("details", mode="before")
    @classmethod
    def _null_is_empty(cls, details: Any) -> Any:
        return details or {}

    @classmethod
    def fitted(
        cls,
        source_bits: float,
        measured: MeasuredCurve,
        details: Mapping[str, Any] | None = None,
        codec: RungCodec | None = None,
    ) -> "Rung":
        """A rung whose logistic is fitted to `measured`."""
        return cls(source_bits, fit_logistic(measured), measured, details or {}, codec)

    @property
    def fit_error(self) -> float | None:
        """The logistic's largest error at the measured points, if there are any."""
        return None if self.measured is None else largest_error(self.logistic, self.measured)

    @property
    def clean_distortion(self) -> float:
        """The distortion with no bit errors: measured where it was, and otherwise the fit's."""
        return self.logistic.d_source if self.measured is None else self.measured.clean

    def curve(self, kind: str) -> Logistic | MeasuredCurve:
        """The "logistic" or the "measured" curve."""
        if kind == "logistic":
            return self.logistic
        if kind != "measured":
            raise InputError(f"curves is {kind!r}; choose logistic or measured")
        if self.measured is None:
            raise InputError(
                f"curves is measured, but the rung of {self.source_bits:g} bits has fitted "
                "parameters only; choose logistic, or give a table with raw points"
            )
        return self.measured

    def scaled(self, factor: float) -> "Rung":
        """For pictures of `factor` times the pixels, whose stream so many errors harm as much.

        Features keep their bits, as their backbone sees the same square.
        """
        if self.codec is not None and self.codec.kind == "features":
            return self

        def thinned(curve: MeasuredCurve) -> MeasuredCurve:
            # The odds are divided, so that rates stay in order and ½ stays ½.
            bers = (b / (factor * (1 - 2 * b) + 2 * b) if b < 0.5 else b for b in curve.ber)
            return replace(curve, ber=tuple(bers))

        details = dict(self.details)
        if "mse" in details:
            details["mse"] = asdict(thinned(MeasuredCurve(**details["mse"])))
        return replace(
            self,
            source_bits=self.source_bits * factor,
            logistic=replace(self.logistic, midpoint=self.logistic.midpoint - math.log10(factor)),
            measured=None if self.measured is None else thinned(self.measured),
            raw=None if self.raw is None else thinned(self.raw),
            details=details,
        )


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
        path: the file it was read from; not stored.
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


@dataclass(frozen=True)
class DistortionTable(Table):
    """A table of digital codecs. Its other fields are those of `Table`, given by keyword.

    Attributes:
        ladders: each task's rungs, sorted by bits. A task may be absent.
    """

    ladders: Mapping[str, tuple[Rung, ...]]

    is_analog = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for task in self.ladders:
            if not isinstance(task, str) or not task.strip():
                raise InputError(f"task is {task!r}; give its name as text")
        ladders = {
            task: tuple(sorted(self.ladders[task], key=lambda rung: rung.source_bits))
            for task in in_order(self.ladders)
            if self.ladders.get(task)
        }
        if not ladders:
            raise InputError("the table has no rungs; give at least one")
        for task, rungs in ladders.items():
            for lower, upper in pairwise(rungs):
                if lower.source_bits == upper.source_bits:
                    raise InputError(
                        f"the {task} task has two rungs of {lower.source_bits:g} bits; keep one"
                    )
        object.__setattr__(self, "ladders", ladders)

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, document: dict[str, Any]) -> dict[str, Any]:
        if document["format_version"] > 1 or not isinstance(document["ladders"], dict):
            return document
        provenance = document.get("provenance", {})
        ladders = {
            task: [_rung_with_codec(rung, provenance) for rung in rungs]
            for task, rungs in document["ladders"].items()
        }
        return document | {"ladders": ladders}

    @property
    def summary(self) -> str:
        """Each ladder's size and range, in words."""
        return "; ".join(
            f"{len(rungs)} {task} rungs, {rungs[0].source_bits:,.0f} to "
            f"{rungs[-1].source_bits:,.0f} bits"
            for task, rungs in self.ladders.items()
        )

    @property
    def tasks(self) -> list[str]:
        return list(self.ladders)

    def curves_of(self, task: str) -> tuple[str, ...]:
        has_points = all(rung.measured is not None for rung in self.ladders[task])
        return CURVES if has_points else CURVES[:1]

    def ladder(self, task: str) -> tuple[Rung, ...]:
        return self.ladders[task]

    @classmethod
    def make_options(
        cls, tables: Sequence["DistortionTable"], demands: Sequence[Demand], coding: Coding
    ) -> SendableOptions:
        table = tables[0]
        if any(other is not table for other in tables):
            # One stack of curves serves all the users, however many tables they have.
            table_numbers: dict[int, int] = {}
            ladders = {}
            demands = list(demands)
            for user, (user_table, demand) in enumerate(zip(tables, demands, strict=True)):
                number = table_numbers.setdefault(id(user_table), len(table_numbers) + 1)
                name = f"{demand.task} (table {number})"
                ladders[name] = user_table.ladders[demand.task]
                demands[user] = demand._replace(task=name)
            table = cls(ladders)
        stack = table.stack(coding.curves, {demand.task for demand in demands})
        # The paper's link carries bare streams. Every other one pays for their framing.
        kind = IdealOptions if isinstance(coding.link, IdealLink) else FramedOptions
        return kind(stack, demands, coding)

    def can_serve(self, demand: Demand, coding: Coding) -> bool:
        bits = self.ladders[demand.task][0].source_bits
        length = coding.blocklength
        if demand.channel_uses < 1 or isinstance(coding.link, IdealLink):
            return demand.channel_uses >= 1
        return bool(coding.link.modes(framed_rate(bits, demand.channel_uses, length), length))

    def choice(self, demand: Demand, number: int, sinr: float, log10_ber: float) -> Choice:
        rung = self.ladders[demand.task][number]
        error = None
        if rung.measured is not None and rung.measured.standard_error is not None:
            error = float(np.interp(10**log10_ber, rung.measured.ber, rung.measured.standard_error))
        mse = MeasuredCurve(**rung.details["mse"]) if "mse" in rung.details else None
        return Choice(rung.codec, rung.source_bits, rung.details.get("weights", {}), error, mse)

    def to_json(self) -> dict[str, Any]:
        # fit_error is there for the reader, and is computed anew on loading.
        ladders = {
            task: [asdict(rung) | {"fit_error": rung.fit_error} for rung in rungs]
            for task, rungs in self.ladders.items()
        }
        return super().to_json() | {"ladders": ladders}

    def resized(self, size: tuple[int, int] | None) -> Self:
        table = super().resized(size)
        if size is None or self.image_size is None or math.prod(size) == math.prod(self.image_size):
            return table
        factor = math.prod(size) / math.prod(self.image_size)
        ladders = {
            task: tuple(rung.scaled(factor) for rung in rungs)
            for task, rungs in self.ladders.items()
        }
        return replace(table, ladders=ladders)

    def stack(self, curves: str, tasks: Set[str]) -> RungStack:
        """The rungs of `tasks`, on their "logistic" or "measured" curves. It is made once."""
        key = curves, frozenset(tasks)
        if key not in self._stacks:
            ladders = {task: rungs for task, rungs in self.ladders.items() if task in tasks}
            rungs = [rung for ladder in ladders.values() for rung in ladder]
            sizes = [len(ladder) for ladder in ladders.values()]
            numbers = np.split(np.arange(len(rungs)), np.cumsum(sizes)[:-1])
            self._stacks[key] = RungStack(
                dict(zip(ladders, numbers, strict=True)),
                np.concatenate([np.arange(size) for size in sizes]),
                np.array([rung.source_bits for rung in rungs]),
                stack_curves([rung.curve(curves) for rung in rungs]),
            )
        return self._stacks[key]

    @cached_property
    def _stacks(self) -> dict[tuple[str, frozenset[str]], RungStack]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        # A stack holds a closure, which cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "_stacks"}


def _rung_with_codec(rung: Mapping[str, Any], provenance: Mapping[str, Any]) -> Mapping[str, Any]:
    """Version 1 knew HEVC by a `form` in a rung's details, and the hyperprior by its weights."""
    details = rung.get("details") or {}
    weights = details.get("weights", {})
    if "form" in details and "mean_image" in provenance:
        budget = details["form"] == "budget"
        arguments = {} if budget else {"crf": details["crf"]}
        codec = {"kind": "hevc", "receiver": "lose", "budget": budget, "arguments": arguments}
        weights = {**weights, "mean_image": provenance["mean_image"]}
        return {**rung, "codec": codec, "details": {**details, "weights": weights}}
    if "codec" in weights:
        return {**rung, "codec": {"kind": "hyperprior", "receiver": "read_on"}}
    return rung
