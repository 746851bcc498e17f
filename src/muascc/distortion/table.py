"""The distortion table: for each task, a ladder of source rates with their curves."""

import re
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from muascc.arrays import FloatArray, IntArray
from muascc.checks import choice, finite_number
from muascc.distortion.curve_stack import CurveStack, stack_curves
from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.distortion.fit import fit_logistic, largest_error
from muascc.errors import InputError

TASKS = ("data", "semantic")
RECEIVERS = ("read_on", "stop", "lose")


def names_ms_ssim(metric: str) -> bool:
    """Whether a metric's name is MS-SSIM in some spelling. Plain SSIM is another metric."""
    return re.search(r"(ms|multi.?scale)[\W_]*ssim", metric, re.IGNORECASE) is not None


@dataclass(frozen=True)
class RungCodec:
    """What makes a rung's streams, as far as a simulation must know it.

    Attributes:
        kind: "hyperprior", "variable_rate", "features", "hevc", "pillow", "compressai" or "own".
        receiver: what follows damage. It may "read_on" through errors, "stop" at the first and
            fill in the rest, or "lose" the picture.
        budget: whether no stream is longer than the rung's bits. Otherwise those are a mean.
        arguments: plain JSON that makes the codec, such as a quality.
    """

    kind: str
    receiver: str
    budget: bool = False
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        choice("codec.receiver", self.receiver, RECEIVERS)


@dataclass(frozen=True)
class Rung:
    """One source rate, and how its distortion grows with bit errors.

    Attributes:
        source_bits: R_s, the mean length of an image's bitstream.
        logistic: the fitted curve.
        measured: the points it was fitted to, where the table has them.
        details: plain JSON about the codec, such as its weights' hashes.
        codec: what makes its streams, where it was measured here.
    """

    source_bits: float
    logistic: Logistic
    measured: MeasuredCurve | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    codec: RungCodec | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "source_bits", finite_number(self.source_bits, "source_bits"))
        if self.source_bits <= 0:
            raise InputError(f"source_bits is {self.source_bits:g}; give bits per image, above 0")
        if self.logistic.d_source < 0:
            raise InputError(
                f"d_source is {self.logistic.d_source:g}; give a distortion, 0 or more"
            )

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


@dataclass(frozen=True)
class DistortionTable:
    """All that planning knows of the codecs.

    Attributes:
        ladders: each task's rungs, sorted by bits. A task may be absent.
        image_size: (height, width) in pixels, where known.
        metric: the name of the data task's distortion, where known.
        provenance: plain JSON about the data, settings and versions behind the table.
        path: the file it was read from; not stored.
        label: the codec's name in figures, if it is not the paper's.
        baselines: the table whose folder holds the baselines, if its own does not.
        is_ms_ssim: whether the data task's distortion is 1 − MS-SSIM. None asks `metric`, and
            a table that names no metric is taken to follow the paper.
        measured_size: that of the measured pictures, if it was scaled to another; not stored.
    """

    ladders: Mapping[str, tuple[Rung, ...]]
    image_size: tuple[int, int] | None = None
    metric: str | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)
    path: Path | None = field(default=None, compare=False)
    label: str | None = None
    baselines: str | None = None
    is_ms_ssim: bool | None = None
    measured_size: tuple[int, int] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.is_ms_ssim is None:
            object.__setattr__(self, "is_ms_ssim", names_ms_ssim(self.metric or "MS-SSIM"))
        for task in self.ladders:
            if task not in TASKS:
                raise InputError(f"task is {task!r}; choose {' or '.join(TASKS)}")
        ladders = {
            task: tuple(sorted(self.ladders[task], key=lambda rung: rung.source_bits))
            for task in TASKS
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
        if self.image_size is not None:
            sides = [finite_number(side, "image_size") for side in self.image_size]
            if len(sides) != 2 or any(side < 1 or side % 1 for side in sides):
                raise InputError(
                    f"image_size is {self.image_size}; give height and width in pixels"
                )
            object.__setattr__(self, "image_size", (int(sides[0]), int(sides[1])))

    @property
    def summary(self) -> str:
        """Each ladder's size and range, in words."""
        return "; ".join(
            f"{len(rungs)} {task} rungs, {rungs[0].source_bits:,.0f} to "
            f"{rungs[-1].source_bits:,.0f} bits"
            for task, rungs in self.ladders.items()
        )

    def stack(self, curves: str, tasks: Set[str]) -> "RungStack":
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
    def _stacks(self) -> dict[tuple[str, frozenset[str]], "RungStack"]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        # A stack holds a closure, which cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "_stacks"}


class RungStack(NamedTuple):
    """Several ladders' rungs, numbered one after another.

    Attributes:
        numbers: those of each task.
        rungs, bits: each one's place in its ladder, and its R_s.
        read: the distortion from (number, log10 BER).
    """

    numbers: Mapping[str, IntArray]
    rungs: IntArray
    bits: FloatArray
    read: CurveStack
