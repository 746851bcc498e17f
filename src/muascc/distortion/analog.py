"""The stored DJSCC baseline: each trained model's distortion against the link's SNR.

Its file has the keys of table.json. In place of `ladders` it has `silent`, each task's distortion
when nothing is sent, and a list of `models`:

- `bandwidth_ratio`, `train_snr_db`, `loss`: What the model was trained for.
- `curves`: For each task, and perhaps `semantic_tuned`: lists of `snr_db`, `distortion` and
  `standard_error`.
- `details`: The weights' files and hashes.

Between the measured SNRs a curve is a shape-preserving cubic, and beyond them it is flat. Measured
curves rise in places, so solvers plan on a monotone envelope, which runs to `silent` at zero SINR.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import FloatArray
from muascc.distortion.options.menu import (
    ANALOG_GRID_DB,
    AnalogOptions,
    Coding,
    Demand,
    SendableOptions,
)
from muascc.distortion.rung import Rung, RungCodec
from muascc.distortion.table import Choice, Table
from muascc.errors import InputError
from muascc.tasks.metrics import TASKS
from muascc.validation import Count, Finite, validate_fields

PAPER_SNR_DB = 10.0
PAPER_LOSS = "mse"
# A ratio written to three digits, as 0.0208 for 1/48, stands for the model's own.
RATIO_ROUNDING = 2e-3
# Ends the name of a task's second curve, which was measured with a head tuned on the model.
TUNED = "_tuned"


def channel_uses(bandwidth_ratio: float, image_size: tuple[int, int]) -> int:
    """T, the complex symbols that DJSCC sends for one image: the ratio times 3HW, rounded."""
    return round(bandwidth_ratio * 3 * image_size[0] * image_size[1])


@dataclass(frozen=True)
class SnrCurve:
    """Mean distortion, and its standard error, at rising SNRs per complex symbol."""

    snr_db: tuple[Finite, ...]
    distortion: tuple[Finite, ...]
    standard_error: tuple[Finite, ...]

    def __post_init__(self) -> None:
        validate_fields(self)
        for name, given in vars(self).items():
            if not given or len(given) != len(self.snr_db):
                raise InputError(f"{name} has {len(given)} entries; give one for each SNR")
        if any(low >= high for low, high in pairwise(self.snr_db)):
            raise InputError("snr_db must rise strictly; sort it and drop repeats")

    def __call__(self, snr_db: ArrayLike) -> FloatArray:
        """A shape-preserving cubic in dB between the points, and flat beyond them."""
        # Slow to import, and only this baseline needs it.
        from scipy.interpolate import pchip_interpolate

        if len(self.snr_db) == 1:
            return np.full(np.shape(snr_db), self.distortion[0])
        inside = np.clip(snr_db, self.snr_db[0], self.snr_db[-1])
        return pchip_interpolate(self.snr_db, self.distortion, inside)

    def envelope(self, silent: float) -> FloatArray:
        """The distortion on `ANALOG_GRID_DB`, never rising, and `silent` at an SINR of zero.

        Where a measured curve rises again, the envelope keeps its least value so far, as a
        receiver can always add noise. Below the first measured point it is linear in the SINR.
        """
        share = np.minimum(10 ** ((ANALOG_GRID_DB - self.snr_db[0]) / 10), 1)
        share[0] = 0
        gain = np.minimum(self(ANALOG_GRID_DB), silent) - silent
        return np.minimum.accumulate(silent + share * gain)


@dataclass(frozen=True)
class AnalogModel:
    """One trained encoder and decoder.

    Attributes:
        bandwidth_ratio: complex symbols for each colour value.
        train_snr_db: the SNR it was trained at, or the middle of their range.
        loss: "mse", as in the paper, or "ms_ssim".
        curves: by task. That of "semantic" is the clean classifier's, and "semantic_tuned" that of
            one tuned on DJSCC's output.
        details: plain JSON, with the weights' files and hashes.
        codec: what makes its symbols, if it is not our own network.
    """

    bandwidth_ratio: Finite
    train_snr_db: Finite
    loss: str
    curves: Mapping[str, SnrCurve]
    details: Mapping[str, Any] = field(default_factory=dict)
    codec: RungCodec | None = None

    def __post_init__(self) -> None:
        validate_fields(self)
        for name in TASKS if self.loss == PAPER_LOSS else ():
            if name not in self.curves:
                raise InputError(f"a model has no {name} curve; measure it again")
        if not self.curves:
            raise InputError("a model has no curve; measure it again")

    @property
    def trained_class(self) -> str | None:
        """The name of its user-defined class, if muascc trained it and the table names its file."""
        if self.codec is None or self.codec.kind != "trained":
            return None
        return self.codec.arguments["name"]

    def in_subfolder(self, name: str) -> "AnalogModel":
        """The same model for a table one folder up, from which its weights are then named."""
        weights = {}
        for role, reference in self.details.get("weights", {}).items():
            file = Path(reference["file"])
            if not reference.get("shipped"):
                file = name / file
            weights[role] = reference | {"file": file.as_posix()}
        return replace(self, details={**self.details, "weights": weights})


@dataclass(frozen=True)
class AnalogTable(Table):
    """A table of DJSCC models. Its other fields are those of `Table`, given by keyword.

    Attributes:
        models: for each bandwidth ratio, one or more.
        silent: each task's distortion for a user who is sent nothing and shows the mean image.
    """

    models: tuple[AnalogModel, ...]
    silent: Mapping[str, Finite]
    # A bandwidth ratio means nothing without it.
    image_size: tuple[Count, Count] = field(kw_only=True)

    is_analog = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.models:
            raise InputError("the table has no models; give at least one")

    @property
    def tasks(self) -> list[str]:
        return list(self.silent)

    def curves_of(self, task: str) -> tuple[str, ...]:
        return ("measured",)

    def ladder(self, task: str) -> tuple[Rung, ...]:
        raise InputError(
            "DJSCC has no rungs or code rates; use the solver global, fast, zf_wf, rzf or wmmse"
        )

    @classmethod
    def make_options(
        cls, tables: Sequence["AnalogTable"], demands: Sequence[Demand], coding: Coding
    ) -> SendableOptions:
        keys = list(zip(map(id, tables), demands, strict=True))
        kinds = dict(zip(keys, tables, strict=True))
        offered = []
        envelopes = cache(SnrCurve.envelope)
        for (_, demand), table in kinds.items():
            curves = [model.curves[name] for model, name in table._offered(demand)]
            values = np.array([envelopes(curve, table.silent[demand.task]) for curve in curves])
            offered.append((values, max(curve.snr_db[-1] for curve in curves)))
        return AnalogOptions(offered, list(map(list(kinds).index, keys)))

    def can_serve(self, demand: Demand, coding: Coding) -> bool:
        ratio = self.bandwidth_ratio(demand.channel_uses)
        return bool(self._fitting(demand.task, ratio, demand.is_slot))

    def _offered(self, demand: Demand) -> list[tuple[AnalogModel, str]]:
        return self.options(demand.task, self.bandwidth_ratio(demand.channel_uses), demand.is_slot)

    def choice(self, demand: Demand, number: int, sinr: float, log10_ber: float) -> Choice:
        model, name = self._offered(demand)[number]
        curve = model.curves[name]
        weights = dict(model.details.get("weights", {}))
        snr_db = 10 * math.log10(sinr) if sinr > 0 else -math.inf
        error = float(np.interp(snr_db, curve.snr_db, curve.standard_error))
        if "classifier" in self.provenance and (name == demand.task or sinr <= 0):
            weights["classifier"] = self.provenance["classifier"]["weights"]
        if sinr > 0:
            return Choice(model.codec or RungCodec("djscc", "read_on"), None, weights, error)
        if "mean_image" in self.provenance:
            weights["mean_image"] = self.provenance["mean_image"]
        return Choice(RungCodec("silence", "lose"), None, weights, error)

    def to_json(self) -> dict[str, Any]:
        models = [asdict(model) for model in self.models]
        return super().to_json() | {"silent": dict(self.silent), "models": models}

    def bandwidth_ratio(self, channel_uses: float) -> float:
        """The ratio at which an image takes so many channel uses."""
        return channel_uses / (3 * math.prod(self.image_size))

    @property
    def bandwidth_ratios(self) -> list[float]:
        return sorted({model.bandwidth_ratio for model in self.models})

    @property
    def summary(self) -> str:
        """Its models, in words."""
        ratios = ", ".join(f"{ratio:.6g}" for ratio in self.bandwidth_ratios)
        return f"{len(self.models)} DJSCC model(s), at a bandwidth ratio of {ratios}"

    def choose(
        self,
        task: str,
        bandwidth_ratio: float,
        snr_db: float,
        strongest: bool = False,
        train_snr_db: float = PAPER_SNR_DB,
    ) -> tuple[AnalogModel, str]:
        """The model that serves a user, and the name of the curve that applies.

        The paper's form is the MSE model trained nearest to `train_snr_db`, with the clean
        classifier; of user-defined models that muascc trained, those of the largest ratio that
        fits. The strongest form is whichever model and classifier do best at `snr_db`.
        """
        options = self.options(task, bandwidth_ratio)
        if strongest:
            return min(options, key=lambda option: float(option[0].curves[option[1]](snr_db)))
        models = [
            model
            for model, curve in options
            if curve == task and (model.loss == PAPER_LOSS or model.trained_class)
        ]
        if not models:
            raise InputError(
                f"{self.path} holds no model in the paper's form; choose scheme=djscc_best"
            )
        wanted = np.nan_to_num(train_snr_db, posinf=1e3, neginf=-1e3)

        def rank(model: AnalogModel) -> tuple[int, float]:
            symbols = channel_uses(model.bandwidth_ratio, self.image_size)
            return -symbols, abs(model.train_snr_db - wanted)

        return min(models, key=rank), task

    def options(
        self, task: str, bandwidth_ratio: float, shorter: bool = False
    ) -> list[tuple[AnalogModel, str]]:
        """Each model of this ratio, or a user's own that fits it, with each curve for `task`.

        With `shorter`, any model that fits is offered.
        """
        if task not in self.silent:
            raise InputError(f"task is {task!r}; choose {' or '.join(self.silent)}")
        options = self._fitting(task, bandwidth_ratio, shorter)
        if not options:
            stored = ", ".join(f"{ratio:.6g}" for ratio in self.bandwidth_ratios)
            raise InputError(
                f"bandwidth_ratio is {bandwidth_ratio:g}, but DJSCC was trained for {stored}; "
                "choose one of those, or train another with muascc-train stage=djscc"
            )
        return options

    def _fitting(
        self, task: str, bandwidth_ratio: float, shorter: bool
    ) -> list[tuple[AnalogModel, str]]:
        symbols = channel_uses(bandwidth_ratio, self.image_size)
        counts = [channel_uses(model.bandwidth_ratio, self.image_size) for model in self.models]
        nearest = min(counts, key=lambda count: abs(count - symbols))
        if math.isclose(nearest, symbols, rel_tol=RATIO_ROUNDING):
            symbols = nearest
        return [
            (model, name)
            for model, count in zip(self.models, counts, strict=True)
            if count == symbols or ((shorter or model.codec is not None) and count < symbols)
            for name in model.curves
            if name == task or (name == task + TUNED and name not in self.silent)
        ]

    def distortion(
        self,
        task: str,
        bandwidth_ratio: float,
        snr_db: float,
        strongest: bool = False,
        train_snr_db: float = PAPER_SNR_DB,
    ) -> float:
        """A user's mean distortion with the model that `choose` gives; −inf dB is no power."""
        model, curve = self.choose(task, bandwidth_ratio, snr_db, strongest, train_snr_db)
        return self.silent[task] if snr_db == -math.inf else float(model.curves[curve](snr_db))
