"""The table of digital codecs, which holds a ladder of rungs for each task."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from muascc.coding.framing import framed_rate
from muascc.coding.link import IdealLink
from muascc.distortion.curves import MeasuredCurve, RungStack, stack_curves
from muascc.distortion.options.digital import FramedOptions, IdealOptions
from muascc.distortion.options.menu import Coding, Demand, SendableOptions
from muascc.distortion.rung import Rung
from muascc.distortion.table import Choice, Table
from muascc.errors import InputError
from muascc.tasks.metrics import in_order

CURVES = ("logistic", "measured")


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
