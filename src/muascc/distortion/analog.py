"""The stored DJSCC baseline: each trained model's distortion against the link's SNR."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from muascc.checks import finite_number
from muascc.distortion.table import TASKS
from muascc.errors import InputError, StorageError
from muascc.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 1
PAPER_SNR_DB = 10.0
PAPER_LOSS = "mse"


def channel_uses(bandwidth_ratio: float, image_size: tuple[int, int]) -> int:
    """T, the complex symbols that DJSCC sends for one image: the ratio times 3HW, rounded."""
    return round(bandwidth_ratio * 3 * image_size[0] * image_size[1])


@dataclass(frozen=True)
class SnrCurve:
    """Mean distortion, and its standard error, at rising SNRs per complex symbol."""

    snr_db: tuple[float, ...]
    distortion: tuple[float, ...]
    standard_error: tuple[float, ...]

    def __post_init__(self) -> None:
        for name, given in asdict(self).items():
            object.__setattr__(self, name, tuple(finite_number(value, name) for value in given))
            if not given or len(given) != len(self.snr_db):
                raise InputError(f"{name} has {len(given)} entries; give one for each SNR")
        if any(low >= high for low, high in pairwise(self.snr_db)):
            raise InputError("snr_db must rise strictly; sort it and drop repeats")

    def __call__(self, snr_db: float) -> float:
        """A shape-preserving cubic in dB between the points, and flat beyond them."""
        # Slow to import, and only this baseline needs it.
        from scipy.interpolate import pchip_interpolate

        if len(self.snr_db) == 1:
            return self.distortion[0]
        inside = np.clip(snr_db, self.snr_db[0], self.snr_db[-1])
        return float(pchip_interpolate(self.snr_db, self.distortion, inside))


@dataclass(frozen=True)
class AnalogModel:
    """One trained encoder and decoder.

    Attributes:
        bandwidth_ratio: complex symbols for each colour value.
        train_snr_db: the SNR it was trained at.
        loss: "mse", as in the paper, or "ms_ssim".
        curves: "data", and "semantic" (the clean classifier) or "semantic_tuned" (a classifier
            tuned on DJSCC's output).
        details: plain JSON, with the weights' files and hashes.
    """

    bandwidth_ratio: float
    train_snr_db: float
    loss: str
    curves: Mapping[str, SnrCurve]
    details: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("bandwidth_ratio", "train_snr_db"):
            object.__setattr__(self, name, finite_number(getattr(self, name), name))
        for name in TASKS if self.loss == PAPER_LOSS else ["data"]:
            if name not in self.curves:
                raise InputError(f"a model has no {name} curve; measure it again")


@dataclass(frozen=True)
class AnalogTable:
    """All that planning knows of DJSCC.

    Attributes:
        models: for each bandwidth ratio, one or more.
        silent: each task's distortion for a user who is sent nothing and shows the mean image.
        image_size: (height, width) in pixels.
        metric: the name of the data task's distortion.
        provenance: plain JSON about the data, settings and versions behind the table.
        path: the file it was read from; not stored.
    """

    models: tuple[AnalogModel, ...]
    silent: Mapping[str, float]
    image_size: tuple[int, int]
    metric: str
    provenance: Mapping[str, Any] = field(default_factory=dict)
    path: Path | None = field(default=None, compare=False)

    @property
    def bandwidth_ratios(self) -> list[float]:
        return sorted({model.bandwidth_ratio for model in self.models})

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
        classifier. The strongest form is whichever model and classifier do best at `snr_db`.
        """
        if task not in TASKS:
            raise InputError(f"task is {task!r}; choose {' or '.join(TASKS)}")
        symbols = channel_uses(bandwidth_ratio, self.image_size)
        models = [
            model
            for model in self.models
            if channel_uses(model.bandwidth_ratio, self.image_size) == symbols
            and (strongest or model.loss == PAPER_LOSS)
        ]
        if not models:
            stored = ", ".join(f"{ratio:g}" for ratio in self.bandwidth_ratios)
            raise InputError(
                f"bandwidth_ratio is {bandwidth_ratio:g}, but DJSCC was trained for {stored}; "
                "choose one of those, or train another with muascc-train stage=djscc"
            )
        if not strongest:
            wanted = np.nan_to_num(train_snr_db, posinf=1e3, neginf=-1e3)
            return min(models, key=lambda model: abs(model.train_snr_db - wanted)), task
        options = [(m, name) for m in models for name in m.curves if name.startswith(task)]
        return min(options, key=lambda option: option[0].curves[option[1]](snr_db))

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
        return self.silent[task] if snr_db == -math.inf else model.curves[curve](snr_db)


def save_analog_table(table: AnalogTable, path: str | Path) -> None:
    """Write `table` atomically. Reading it back gives an equal table."""
    document = asdict(table)
    del document["path"]
    write_versioned_json(Path(path), FORMAT_VERSION, document)


def load_analog_table(path: str | Path) -> AnalogTable:
    """The table in a djscc.json."""
    path = Path(path)
    document = read_versioned_json(path, FORMAT_VERSION)
    try:
        height, width = map(int, document["image_size"])
        return AnalogTable(
            tuple(map(_model_from_json, document["models"])),
            {task: finite_number(document["silent"][task], "silent") for task in TASKS},
            (height, width),
            str(document["metric"]),
            dict(document.get("provenance") or {}),
            path,
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise StorageError(
            f"{path} is damaged, or is not a DJSCC table ({cause}); "
            "restore it, or remove it and run muascc-train stage=djscc"
        ) from error


def _model_from_json(document: Mapping[str, Any]) -> AnalogModel:
    """The inverse of `dataclasses.asdict`."""
    curves = {name: SnrCurve(**curve) for name, curve in document["curves"].items()}
    return AnalogModel(**{**document, "curves": curves})
