"""What a user chooses about training. `conf/train.yaml` explains each value."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Annotated, Any

import numpy as np

from muascc.errors import InputError
from muascc.tasks.metrics import LOSSES
from muascc.validation import Count, Number, OneOf, Positive, Rising, Switch, Whole, validate_fields

MAX_RUNGS = 256
_HYPERPRIOR_KEYS = ("channels", "latent_channels", "stride", "straight_through")


@dataclass(frozen=True)
class Schedule:
    """How long and how fast one network trains. `batch_size` is the total over all devices."""

    steps: Annotated[int, Whole(0)]
    batch_size: Count
    crop: Annotated[int, Whole(16)] | None
    learning_rate: Annotated[float, Positive()]

    def check(self, group: str, least_steps: int = 1) -> None:
        """Refuse impossible values, naming them as keys of `group`."""
        prefix = f"{group}." if group else ""
        Whole(least_steps).check(f"{prefix}steps", self.steps)
        validate_fields(self, prefix)


@dataclass(frozen=True)
class LadderSettings:
    """Which rungs there are, and what each starts from."""

    lambdas: Annotated[Sequence[float], Rising()] | None
    min_bits: Annotated[float, Positive()]
    max_bits: Annotated[float, Positive()]
    count: Annotated[int, Whole(1, MAX_RUNGS)]
    start: Annotated[str, OneOf(("anchor", "neighbour", "scratch"))]
    anchor: Annotated[int, Whole(0)] | None

    def __post_init__(self) -> None:
        validate_fields(self, "ladder.")
        if self.lambdas is None and self.count > 1 and self.min_bits >= self.max_bits:
            raise InputError(
                f"ladder.min_bits is {self.min_bits} but ladder.max_bits is {self.max_bits}; "
                "the range must rise"
            )
        if self.anchor is not None:
            Whole(0, self.rungs - 1).check("ladder.anchor", self.anchor)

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
    """The hyperprior, or a user-defined `model` in its place, and its training."""

    channels: Annotated[int, Whole(1, 2048)]
    latent_channels: Annotated[int, Whole(1, 2048)]
    stride: Annotated[int, OneOf((2, 4, 8, 16))]
    distortion: Annotated[str, OneOf(LOSSES)]
    optimizer: Annotated[str, OneOf(("adam", "muon"))]
    mse_warmup: float
    straight_through: Switch
    rung_steps: Count
    rung_learning_rate: Annotated[float, Positive()]
    steering_images: Count
    model: str | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.check("codec")
        if not isinstance(self.mse_warmup, int | float) or not 0 <= self.mse_warmup < 1:
            raise InputError(f"codec.mse_warmup is {self.mse_warmup!r}; give a part of 1, or 0")
        if not isinstance(self.model, str | None):
            raise InputError(f"codec.model is {self.model!r}; name a class, as my_nets.MyCodec")
        if not _are_plain(self.arguments):
            raise InputError(
                f"codec.arguments is {self.arguments!r:.60}; give names with numbers, text or "
                "lists, as +codec.arguments.N=64"
            )
        if self.arguments and self.model is None:
            raise InputError("codec.arguments is set without codec.model; name their class")

    @property
    def stored(self) -> dict[str, Any]:
        """The settings that bear on this codec, as stages and folders record them."""
        unused = ("model", "arguments") if self.model is None else _HYPERPRIOR_KEYS
        return {key: value for key, value in asdict(self).items() if key not in unused}


@dataclass(frozen=True)
class ClassifierSettings(Schedule):
    """The classifier of clean images."""

    name: str
    pretrained: Switch
    zoom: Annotated[float, Positive()]
    freeze_batch_norm: Switch

    def __post_init__(self) -> None:
        self.check("classifier")


@dataclass(frozen=True)
class SemanticSettings(Schedule):
    """The joint fine-tuning of each rung's decoder and classifier."""

    freeze_batch_norm: Switch
    distillation: float = 0

    def __post_init__(self) -> None:
        self.check("semantic")
        Number(0, 1000).check("semantic.distillation", self.distillation)

    @property
    def method(self) -> dict[str, Any]:
        """How to tune, apart from the schedule, as stages hash it. The baselines follow it too."""
        taught = {"distillation": self.distillation} if self.distillation else {}
        return {"freeze_batch_norm": self.freeze_batch_norm} | taught

    @property
    def stored(self) -> dict[str, Any]:
        """The settings as stages and folders record them."""
        return {key.name: getattr(self, key.name) for key in fields(Schedule)} | self.method


@dataclass(frozen=True)
class ProbeSettings:
    """How distortion is measured against the bit error rate."""

    mode: Annotated[str, OneOf(("mixture", "direct"))]
    split: Annotated[str, OneOf(("fit", "held_out"))]
    images: Annotated[int, Whole(2)] | None
    trials: Annotated[int, Whole(2)]
    flips: Annotated[Sequence[int], Rising(Whole(1))] | None
    min_ber: Annotated[float, Positive()]
    points_per_decade: Annotated[int, Whole(1, 20)]
    batch_size: Count
    seed: Annotated[int, Whole(0)]

    def __post_init__(self) -> None:
        validate_fields(self, "probe.")
        if self.flips is not None and self.flips[0] != 1:
            raise InputError("probe.flips must start at 1, as one error decides the curve's tail")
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
    fine: Annotated[int, Whole(1, 1024)]
    coarse: Annotated[int, Whole(1, 1024)]
    state: Annotated[int, Whole(1, 1024)]
    groups: Sequence[Count]
    depth: Annotated[int, Whole(1, 1024)]
    main: Schedule
    polish: Schedule
    tuning: Schedule

    def __post_init__(self) -> None:
        if not isinstance(self.groups, list | tuple) or len(self.groups) != 3:
            raise InputError(f"variable_rate.groups is {self.groups!r}; give three numbers")
        validate_fields(self, "variable_rate.")
        Whole(3, 768).check("the sum of variable_rate.groups", sum(self.groups))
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
    pretrained: Switch
    zoom: Annotated[float, Positive()]
    min_bits: float
    max_bits: float
    count: Annotated[int, Whole(1, MAX_RUNGS)]
    views: Annotated[int, Whole(1, 1000)]
    probe_images: Annotated[int, Whole(2)] | None = None
    probe_trials: Annotated[int, Whole(2)] | None = None

    def __post_init__(self) -> None:
        validate_fields(self, "features.")
        Number(16, 1e6).check("features.min_bits", self.min_bits)
        Number(self.min_bits, 1e6).check("features.max_bits", self.max_bits)

    @property
    def budgets(self) -> list[int]:
        return _whole_bytes(self.min_bits, self.max_bits, self.count)


@dataclass(frozen=True)
class Recipe:
    """Everything but the data that decides a table."""

    seed: Annotated[int, Whole(0)]
    ladder: LadderSettings
    codec: CodecSettings
    classifier: ClassifierSettings
    semantic: SemanticSettings
    probe: ProbeSettings
    variable_rate: VariableRateSettings | None = None
    features: FeatureSettings | None = None
    raw_rungs: Switch = False

    def __post_init__(self) -> None:
        validate_fields(self)
        if (
            self.variable_rate
            and self.ladder.lambdas is None
            and len(self.ladder.budgets) < self.ladder.count
        ):
            raise InputError(
                f"ladder.count is {self.ladder.count}, so two rungs have the same bytes; lower it"
            )
        if self.variable_rate and self.codec.model is not None:
            raise InputError(
                "codec.model is set, but variable_rate trains our own codec; "
                "choose an experiment without it, such as quick or cpu"
            )
        if self.variable_rate and self.ladder.lambdas is not None:
            raise InputError(
                "ladder.lambdas is set, but the rungs of variable_rate are budgets; "
                "give ladder.min_bits, ladder.max_bits and ladder.count"
            )


def _are_plain(arguments: object) -> bool:
    """Whether they are a mapping that a file can hold."""
    try:
        return isinstance(arguments, Mapping) and json.loads(json.dumps(arguments)) == arguments
    except TypeError:
        return False


def _whole_bytes(lowest: float, highest: float, count: int) -> list[int]:
    """Bits spaced evenly in their logarithm, each a whole number of bytes."""
    return sorted({8 * round(bits / 8) for bits in np.geomspace(lowest, highest, count)})
