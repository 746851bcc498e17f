"""What a user chooses about training. `conf/train.yaml` explains each value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from muascc.checks import choice, number, require_positive, require_rising, require_whole
from muascc.errors import InputError
from muascc.tasks.metrics import LOSSES

MAX_RUNGS = 256


@dataclass(frozen=True)
class Schedule:
    """How long and how fast one network trains. `batch_size` is the total over all devices."""

    steps: int
    batch_size: int
    crop: int | None
    learning_rate: float

    def check(self, group: str, least_steps: int = 1) -> None:
        """Refuse impossible values, naming them as keys of `group`."""
        require_whole(f"{group}.steps", self.steps, least_steps)
        require_whole(f"{group}.batch_size", self.batch_size)
        require_positive(f"{group}.learning_rate", self.learning_rate)
        if self.crop is not None:
            require_whole(f"{group}.crop", self.crop, 16)


@dataclass(frozen=True)
class LadderSettings:
    """Which rungs there are, and what each starts from."""

    lambdas: Sequence[float] | None
    min_bits: float
    max_bits: float
    count: int
    start: str
    anchor: int | None

    def __post_init__(self) -> None:
        choice("ladder.start", self.start, ("anchor", "neighbour", "scratch"))
        if self.lambdas is not None:
            require_rising("ladder.lambdas", self.lambdas)
        else:
            require_whole("ladder.count", self.count, 1, MAX_RUNGS)
            require_positive("ladder.min_bits", self.min_bits)
            require_positive("ladder.max_bits", self.max_bits)
            if self.count > 1 and self.min_bits >= self.max_bits:
                raise InputError(
                    f"ladder.min_bits is {self.min_bits} but ladder.max_bits is {self.max_bits}; "
                    "the range must rise"
                )
        if self.anchor is not None:
            require_whole("ladder.anchor", self.anchor, 0, self.rungs - 1)

    @property
    def rungs(self) -> int:
        return self.count if self.lambdas is None else len(self.lambdas)

    @property
    def anchor_rung(self) -> int:
        """By default high on the ladder: a codec sheds detail more readily than it learns it."""
        return 3 * self.rungs // 4 if self.anchor is None else self.anchor

    @property
    def training_order(self) -> list[int]:
        """Outwards from the anchor, so that each rung follows the one it may start from."""
        return sorted(range(self.rungs), key=lambda rung: abs(rung - self.anchor_rung))

    @property
    def budgets(self) -> list[int]:
        """The rungs' bits in whole bytes, for a codec that meets a budget."""
        return _whole_bytes(self.min_bits, self.max_bits, self.count)

    def aim(self, rung: int) -> dict[str, float]:
        """The rung's fixed `trade_off` λ, or the `target_bits` that λ is steered to."""
        if self.lambdas is not None:
            return {"trade_off": float(self.lambdas[rung])}
        return {"target_bits": round(np.geomspace(self.min_bits, self.max_bits, self.count)[rung])}

    def parent(self, rung: int) -> int | None:
        """The rung whose weights `rung` starts from."""
        if self.start == "scratch" or rung == self.anchor_rung:
            return None
        if self.start == "anchor":
            return self.anchor_rung
        return rung + 1 if rung < self.anchor_rung else rung - 1


@dataclass(frozen=True)
class CodecSettings(Schedule):
    """The hyperprior and its training."""

    channels: int
    latent_channels: int
    stride: int
    distortion: str
    optimizer: str
    mse_warmup: float
    straight_through: bool
    rung_steps: int
    rung_learning_rate: float
    steering_images: int

    def __post_init__(self) -> None:
        self.check("codec")
        for key in ("channels", "latent_channels"):
            require_whole(f"codec.{key}", getattr(self, key), 1, 2048)
        require_whole("codec.rung_steps", self.rung_steps)
        require_whole("codec.steering_images", self.steering_images)
        require_positive("codec.rung_learning_rate", self.rung_learning_rate)
        choice("codec.stride", self.stride, (2, 4, 8, 16))
        choice("codec.distortion", self.distortion, LOSSES)
        choice("codec.optimizer", self.optimizer, ("adam", "muon"))
        choice("codec.straight_through", self.straight_through, (True, False))
        if not isinstance(self.mse_warmup, int | float) or not 0 <= self.mse_warmup < 1:
            raise InputError(f"codec.mse_warmup is {self.mse_warmup!r}; give a part of 1, or 0")


@dataclass(frozen=True)
class ClassifierSettings(Schedule):
    """The classifier of clean images."""

    name: str
    pretrained: bool
    zoom: float
    freeze_batch_norm: bool

    def __post_init__(self) -> None:
        self.check("classifier")
        require_positive("classifier.zoom", self.zoom)
        for key in ("pretrained", "freeze_batch_norm"):
            choice(f"classifier.{key}", getattr(self, key), (True, False))


@dataclass(frozen=True)
class SemanticSettings(Schedule):
    """The joint fine-tuning of each rung's decoder and classifier."""

    freeze_batch_norm: bool
    distillation: float = 0

    def __post_init__(self) -> None:
        self.check("semantic")
        number("semantic.distillation", self.distillation, 0, 1000)
        choice("semantic.freeze_batch_norm", self.freeze_batch_norm, (True, False))

    @property
    def method(self) -> dict[str, Any]:
        """How to tune, apart from the schedule, as stages hash it. The baselines follow it too."""
        taught = {"distillation": self.distillation} if self.distillation else {}
        return {"freeze_batch_norm": self.freeze_batch_norm} | taught

    @property
    def stored(self) -> dict[str, Any]:
        """The settings as stages and folders record them."""
        return {field.name: getattr(self, field.name) for field in fields(Schedule)} | self.method


@dataclass(frozen=True)
class ProbeSettings:
    """How distortion is measured against the bit error rate."""

    mode: str
    split: str
    images: int | None
    trials: int
    flips: Sequence[int]
    min_ber: float
    points_per_decade: int
    batch_size: int
    seed: int

    def __post_init__(self) -> None:
        choice("probe.mode", self.mode, ("mixture", "direct"))
        choice("probe.split", self.split, ("fit", "held_out"))
        if self.images is not None:
            require_whole("probe.images", self.images, 2)
        require_whole("probe.trials", self.trials, 2)
        require_whole("probe.points_per_decade", self.points_per_decade, 1, 20)
        require_whole("probe.batch_size", self.batch_size)
        require_whole("probe.seed", self.seed, 0)
        require_rising("probe.flips", self.flips)
        for count in self.flips:
            require_whole("an entry of probe.flips", count)
        if self.flips[0] != 1:
            raise InputError("probe.flips must start at 1, as one error decides the curve's tail")
        require_positive("probe.min_ber", self.min_ber)
        if self.min_ber > 1e-3:
            raise InputError(f"probe.min_ber is {self.min_ber}; give 0.001 or less")

    @property
    def bers(self) -> list[float]:
        """A clean link, then evenly in log BER up to a dead one."""
        exponents = np.arange(math.log10(self.min_ber), -0.4, 1 / self.points_per_decade)
        return [0.0, *(float(f"{10**exponent:.4g}") for exponent in exponents), 0.5]


@dataclass(frozen=True)
class VariableRateSettings:
    """One codec for every rate, which takes the place of a hyperprior for each rung."""

    start: str | None
    fine: int
    coarse: int
    state: int
    groups: Sequence[int]
    depth: int
    main: Schedule
    polish: Schedule
    tuning: Schedule

    def __post_init__(self) -> None:
        for key in ("fine", "coarse", "state", "depth"):
            require_whole(f"variable_rate.{key}", getattr(self, key), 1, 1024)
        if not isinstance(self.groups, list | tuple) or len(self.groups) != 3:
            raise InputError(f"variable_rate.groups is {self.groups!r}; give three numbers")
        for size in self.groups:
            require_whole(
                "an entry of variable_rate.groups", size, 1, 768 - sum(self.groups) + size
            )
        self.tuning.check("variable_rate.tuning")
        for key, schedule in (("main", self.main), ("polish", self.polish)):
            schedule.check(f"variable_rate.{key}", least_steps=0)
            if (schedule.crop or 0) % 16:
                raise InputError(
                    f"variable_rate.{key}.crop is {schedule.crop}; give a multiple of 16"
                )
        if self.start is None and not self.main.steps + self.polish.steps:
            raise InputError("variable_rate has no steps and no start; give it one of them")

    @property
    def network(self) -> dict[str, object]:
        """The sizes of a network that starts from nothing."""
        return {key: getattr(self, key) for key in ("fine", "coarse", "state", "groups", "depth")}


@dataclass(frozen=True)
class FeatureSettings:
    """A semantic ladder that sends a frozen backbone's features in place of a picture."""

    backbone: str
    pretrained: bool
    zoom: float
    min_bits: float
    max_bits: float
    count: int
    views: int
    probe_images: int | None = None
    probe_trials: int | None = None

    def __post_init__(self) -> None:
        choice("features.pretrained", self.pretrained, (True, False))
        require_positive("features.zoom", self.zoom)
        require_whole("features.count", self.count, 1, MAX_RUNGS)
        require_whole("features.views", self.views, 1, 1000)
        for key, count in ("images", self.probe_images), ("trials", self.probe_trials):
            if count is not None:
                require_whole(f"features.probe_{key}", count, 2)
        number("features.min_bits", self.min_bits, 16, 1e6)
        number("features.max_bits", self.max_bits, self.min_bits, 1e6)

    @property
    def budgets(self) -> list[int]:
        return _whole_bytes(self.min_bits, self.max_bits, self.count)


@dataclass(frozen=True)
class Recipe:
    """Everything but the data that decides a table."""

    seed: int
    ladder: LadderSettings
    codec: CodecSettings
    classifier: ClassifierSettings
    semantic: SemanticSettings
    probe: ProbeSettings
    variable_rate: VariableRateSettings | None = None
    features: FeatureSettings | None = None
    raw_rungs: bool = False

    def __post_init__(self) -> None:
        require_whole("seed", self.seed, 0)
        choice("raw_rungs", self.raw_rungs, (True, False))
        if (
            self.variable_rate
            and self.ladder.lambdas is None
            and len(self.ladder.budgets) < self.ladder.count
        ):
            raise InputError(
                f"ladder.count is {self.ladder.count}, so two rungs have the same bytes; lower it"
            )
        if self.variable_rate and self.ladder.lambdas is not None:
            raise InputError(
                "ladder.lambdas is set, but the rungs of variable_rate are budgets; "
                "give ladder.min_bits, ladder.max_bits and ladder.count"
            )


def _whole_bytes(lowest: float, highest: float, count: int) -> list[int]:
    """Bits spaced evenly in their logarithm, each a whole number of bytes."""
    return sorted({8 * round(bits / 8) for bits in np.geomspace(lowest, highest, count)})
