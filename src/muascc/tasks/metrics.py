"""A score's name, direction and scale, and the metrics that are built in. It loads no PyTorch."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from muascc.errors import InputError
from muascc.storage.records import Record
from muascc.validation import OneOf, TrueOrFalse

# The paper's two tasks: a picture to look at, and its class.
TASKS = ("data", "semantic")
# What a codec may be trained for.
LOSSES = ("ms_ssim", "mse")
BUILT_IN = (*TASKS, "mse")
_STANDARD_FORM = "5 scales, window 11"
# A file runs no code, so it holds `from_distortion` as its values at these distortions.
_STORED_AT = np.logspace(-10, 6, 513)
# Results have columns of these names already.
_TAKEN = re.compile(
    "(expected|logistic|measured|simulated|weighted|pooled)(_.*)?|.*(distortions?|_uses|_share)|"
    "outage|lower_bound|draws?"
    "|label|method|curves|users|antennas|link|objective|table|status|error|folder|task|sinr|scores"
    "|packet.*|access|frame|images|blocklength|scheme|solver|power_.*|channel.*|bandwidth_ratio"
)


@dataclass(frozen=True, eq=False)
class MetricLabel(Record):
    """What a report knows of a `Metric`."""

    name: str
    higher_is_better: bool
    axis: str = "linear"

    @property
    def title(self) -> str:
        """Of a figure's axis."""
        name = "Classification accuracy" if self.name == ACCURACY.name else self.name
        return f"{name} (%)" if self.axis == "percent" else name

    def text(self, score: float) -> str:
        """A score, rounded for a reader."""
        return format(score, {"percent": ".1%", "near_one": ".4f"}.get(self.axis, ".4g"))


@dataclass(frozen=True)
class Metric:
    """What a task's score means. Planning turns it into a distortion, of which less is better.

    The distortion is the score, or 1 − the score where higher is better. Both need a score from
    0 to 1. Any other brings its own two conversions.

    >>> Metric("IoU", higher_is_better=True).distortion(0.75)
    0.25
    >>> Metric("error (mm)", False, lambda mm: mm / 50, lambda d: 50 * d).score(0.5)
    25.0

    Attributes:
        name: as reports show it.
        to_distortion, from_distortion: each other's inverse. A distortion is 0 or more.
        axis: "linear"; "percent" for a share; or "near_one" for a score that crowds below 1.
        column: its name in results, in place of the task's.
    """

    name: str
    higher_is_better: bool = False
    to_distortion: Callable[[float], float] | None = field(default=None, compare=False, repr=False)
    from_distortion: Callable[[float], float] | None = field(
        default=None, compare=False, repr=False
    )
    _: KW_ONLY
    axis: str = "linear"
    column: str | None = None
    # Two values of `from_distortion`, by which metrics of one name are told apart.
    _scale: tuple[str, ...] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        if callable(convert := self.from_distortion):
            values = (f"{_or_nan(convert, at):.8g}" for at in _STORED_AT[[260, 300]].tolist())
            object.__setattr__(self, "_scale", tuple(values))
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a metric's name is {self.name!r}; give it as text")
        TrueOrFalse().check(f"higher_is_better of {self.name}", self.higher_is_better)
        OneOf(("linear", "percent", "near_one")).check(f"the axis of {self.name}", self.axis)
        if callable(self.to_distortion) != callable(self.from_distortion):
            raise InputError(
                f"{self.name} needs both to_distortion and from_distortion, or neither"
            )

    def distortion(self, score: float) -> float:
        """Of a score. One outside its range is refused."""
        if not math.isfinite(score):
            raise InputError(f"the score is {'NaN' if math.isnan(score) else score}; give a number")
        if self.to_distortion is None:
            if not 0 <= score <= 1:
                raise InputError(
                    f"the score is {score:.10g}, outside the range of {self.name}, 0 to 1; scale "
                    "it, or give Metric its to_distortion and from_distortion"
                )
            return 1 - score if self.higher_is_better else score
        found = _or_nan(self.to_distortion, score)
        if not found >= 0:
            raise InputError(
                f"the score is {score:.10g}, outside the range of {self.name}: to_distortion "
                f"makes {found:g} of it, and a distortion is a number from 0 up"
            )
        return found

    def score(self, distortion: float) -> float:
        """The inverse of `distortion`."""
        if self.from_distortion is None:
            return 1 - distortion if self.higher_is_better else distortion
        # A score in decibels has no value at 0, and some have none at 1.
        for near in (distortion, min(max(distortion, _STORED_AT[0]), 1 - 1e-9)):
            if not math.isnan(found := _or_nan(self.from_distortion, near)):
                return found
        raise InputError(f"from_distortion of {self.name} gives no number at {distortion:g}")

    def check_conversions(self) -> None:
        """Refuse conversions that are not each other's inverse, or that run the wrong way."""
        better, worse = self.score(0.1), self.score(0.4)
        if better == worse or (better > worse) != self.higher_is_better:
            raise InputError(
                f"{self.name} has higher_is_better={self.higher_is_better}, but from_distortion "
                f"gives {better:g} at 0.1 and {worse:g} at 0.4; less distortion must be better"
            )
        if not math.isclose(self.distortion(worse), 0.4, rel_tol=1e-3):
            raise InputError(f"to_distortion of {self.name} does not undo its from_distortion")

    @property
    def label(self) -> MetricLabel:
        return MetricLabel(self.name, bool(self.higher_is_better), self.axis)

    @property
    def pooled(self) -> "Metric":
        """The metric under which the score of a mean distortion is reported.

        `psnr_db` is the mean of the pictures' decibels, so the PSNR of their mean squared error
        has another name. Any other metric has one mean, that of its distortions.
        """
        return POOLED_PSNR if self.column == PSNR.column else self

    @property
    def distortion_name(self) -> str:
        """Its distortion in words, as a spreadsheet names it."""
        if self in _DISTORTION_NAMES:
            return _DISTORTION_NAMES[self]
        if self.from_distortion is not None:
            return f"distortion of {self.name}"
        return f"1 - {self.name}" if self.higher_is_better else self.name

    def to_json(self) -> dict[str, Any]:
        scores = None
        if self.from_distortion is not None:
            found = (_or_nan(self.from_distortion, at) for at in _STORED_AT.tolist())
            scores = [None if math.isnan(score) else score for score in found]
        return {**self.label, "column": self.column, "scores": scores}

    def __reduce_ex__(self, protocol: Any) -> Any:
        # A lambda cannot be pickled, so it travels as it does in a file.
        if "<" in getattr(self.from_distortion, "__qualname__", ""):
            return self.from_json, (self.to_json(),)
        return super().__reduce_ex__(protocol)

    def __deepcopy__(self, memo: object) -> "Metric":
        return self

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Metric":
        """The inverse of `to_json`. Conversions come back as splines, good to about 1e-6."""
        conversions: Sequence[Any] = ()
        if document["scores"] is not None:
            scale = _StoredScale(np.array(document["scores"], dtype=float))
            conversions = scale.to_distortion, scale.from_distortion
        named = {key: document[key] for key in ("axis", "column")}
        return cls(document["name"], document["higher_is_better"], *conversions, **named)


class _StoredScale:
    def __init__(self, scores: np.ndarray) -> None:
        # Slow to import, and most tables never need it.
        from scipy.interpolate import CubicSpline

        known = np.isfinite(scores)
        self._spline = CubicSpline(np.log(_STORED_AT[known]), scores[known])

    def from_distortion(self, distortion: float) -> float:
        ends = self._spline.x[[0, -1]]
        return float(self._spline(np.clip(math.log(max(distortion, 1e-300)), *ends)))

    def to_distortion(self, score: float) -> float:
        return math.exp(min(self._spline.solve(score, extrapolate=False), default=math.nan))


def _or_nan(function: Callable[[float], float], value: float) -> float:
    with suppress(ArithmeticError, ValueError, TypeError), np.errstate(all="ignore"):
        if math.isfinite(found := float(function(value))):
            return found
    return math.nan


def _squared_error(psnr_db: float) -> float:
    return 10 ** (-psnr_db / 10)


def _psnr_db(squared_error: float) -> float:
    return -10 * math.log10(max(squared_error, 1e-10))


def ms_ssim_metric(form: str | None = None) -> Metric:
    """MS-SSIM, named with its scales and window unless those are the standard ones."""
    name = "MS-SSIM" if form in (None, _STANDARD_FORM) else f"MS-SSIM ({form})"
    return Metric(name, True, axis="near_one", column="ms_ssim")


MS_SSIM = ms_ssim_metric()
# The column of −10 log10(1 − the mean MS-SSIM).
MS_SSIM_DB = "ms_ssim_db"
PSNR = Metric("PSNR (dB)", True, _squared_error, _psnr_db, column="psnr_db")
POOLED_PSNR = Metric("Pooled PSNR (dB)", True, _squared_error, _psnr_db, column="pooled_psnr_db")
ACCURACY = Metric("accuracy", True, axis="percent", column="accuracy")
IOU = Metric("IoU", True, column="iou")
LPIPS = Metric("LPIPS", False, float, float, column="lpips")
_DISTORTION_NAMES = {PSNR: "MSE", ACCURACY: "Classification error rate"}
# The columns of the built-in metrics, in the order of a report's figures.
COLUMNS = ("ms_ssim", "data_distortion", "psnr_db", "pooled_psnr_db", "accuracy", "iou", "lpips")


def built_in_label(column: str) -> MetricLabel:
    """Of a built-in metric's column. Any other is known by that name alone."""
    known = {metric.column: metric for metric in (MS_SSIM, PSNR, POOLED_PSNR, ACCURACY, IOU, LPIPS)}
    return known.get(column, Metric(column)).label


def names_ms_ssim(metric: str) -> bool:
    """Whether a metric's name is MS-SSIM in some spelling. Plain SSIM is another metric."""
    return re.search(r"(ms|multi.?scale)[\W_]*ssim", metric, re.IGNORECASE) is not None


def usual_metric(task: str, data_metric: str | None = None, is_ms_ssim: object = True) -> Metric:
    """The metric of a ladder whose table holds none for it.

    Args:
        data_metric, is_ms_ssim: what the table says of the data task's distortion.
    """
    if task != "data":
        return {"semantic": ACCURACY, "mse": PSNR}.get(task) or Metric(f"{task} distortion")
    if not is_ms_ssim:
        return Metric(data_metric or "distortion", column="data_distortion")
    form = re.search(r"\((.*)\)", data_metric or "")
    return ms_ssim_metric(form[1] if form else None)


def in_order(tasks: Iterable[str]) -> list[str]:
    """Each task once: the paper's two, and then the others as they come."""
    return sorted(dict.fromkeys(tasks), key=lambda task: TASKS.index(task) if task in TASKS else 2)


def column_of(task: str) -> str:
    """A task's name, as it can stand in results and in a file's name."""
    word = re.sub(r"[^\w-]+", "_", task)[:60].strip("_") or "task"
    return f"{word}_task" if _TAKEN.fullmatch(word) else word


def score_columns(tasks: Sequence[str], metrics: Sequence[Metric]) -> list[str]:
    """The column of each user's score. Users share one only if their scores can be averaged.

    Where unlike metrics would share one, each after the first gets its first user's number.
    """
    columns: dict[tuple[str, Metric], str] = {}
    for user, (task, metric) in enumerate(zip(tasks, metrics, strict=True), 1):
        if (task, metric) not in columns:
            column = column_of(metric.column or task)
            if metric == POOLED_PSNR:
                column = str(POOLED_PSNR.column)
            is_taken = column.casefold() in map(str.casefold, columns.values())
            columns[task, metric] = f"{column}_user{user}" if is_taken else column
    return [columns[pair] for pair in zip(tasks, metrics, strict=True)]


def pooled_columns(tasks: Sequence[str], metrics: Sequence[Metric]) -> list[str]:
    """As `score_columns`, for the scores of mean distortions, which plans predict."""
    return score_columns(tasks, [metric.pooled for metric in metrics])


def weights_by_data_share(tasks: Sequence[str], share: float) -> list[float]:
    """Weights of which the data users have `share` between them, and the others the rest."""
    count = tasks.count("data")
    if count in (0, len(tasks)):
        raise InputError("data_weight needs users of both tasks; give weights instead")
    return [share / count if t == "data" else (1 - share) / (len(tasks) - count) for t in tasks]
