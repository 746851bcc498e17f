"""The models of a multirun as curves, on which each ratio and SNR takes the model made for it.

Runs lie on one curve if they differ only in their training SNR, and in the arguments that set
their bandwidth ratio. Such an argument is known by two runs that differ in nothing else, and send
different numbers of symbols.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from muascc.codecs.analog import AnalogTransceiver
from muascc.codecs.searching import ModelChoice
from muascc.codecs.trained import Training
from muascc.codecs.transceiver import Transceiver
from muascc.distortion.analog import RATIO_ROUNDING
from muascc.models.protocols import Size
from muascc.storage.dotted import flatten
from muascc.storage.versioned_json import read_record

_SETTINGS_FILE = "settings/model.json"
# These follow from a run's other settings, or change with no sweep.
_DERIVED = ("model", "source", "initial_weights")


class Run(NamedTuple):
    """One trained model, with its bandwidth ratio on its training images. None is any ratio."""

    transceiver: AnalogTransceiver
    training: Training
    ratio: float | None

    @classmethod
    def of(cls, transceiver: AnalogTransceiver, training: Training) -> "Run":
        side = training.record.image_size
        ratio = transceiver.at(None, training.snr_db).fixed_ratio((side, side))
        return cls(transceiver, training, ratio)


@dataclass(frozen=True, eq=False)
class MatchedModels(ModelChoice):
    """Of the runs with the largest ratio that fits, the one that was trained nearest to the SNR."""

    runs: Sequence[Run]

    def by_ratio(self) -> Sequence["MatchedModels"]:
        ratios = dict.fromkeys(run.ratio for run in self.runs)
        return [MatchedModels([run for run in self.runs if run.ratio == ratio]) for ratio in ratios]

    def chosen(self, size: Size) -> Transceiver:
        """If none fits, the shortest, whose sender then says what ratio it needs."""

        def rank(model: AnalogTransceiver) -> tuple[float, float]:
            ratio = model.fixed_ratio(size) or self.bandwidth_ratio
            return max(ratio - self.bandwidth_ratio * (1 + RATIO_ROUNDING), 0), -ratio

        nearest = [min(part.runs, key=self._distance_db) for part in self.by_ratio()]
        model = min((run.transceiver.at(None, self.snr_db) for run in nearest), key=rank)
        return model.at_ratio(self.bandwidth_ratio).at(None, self.snr_db)

    def _distance_db(self, run: Run) -> tuple[float, ...]:
        """Of two that are as near, the one that was trained for more noise comes first."""
        snrs_db = np.ravel(run.training.record.channel["snr_db"])
        outside_db = max(snrs_db.min() - self.snr_db, self.snr_db - snrs_db.max(), 0)
        middle_db = run.training.snr_db
        return outside_db, abs(middle_db - self.snr_db), middle_db


def curves_of(runs: Sequence[Run]) -> dict[str, MatchedModels]:
    """Each curve, under the settings that tell it from the others, such as "width=32"."""
    settings = [_settings(run.training) for run in runs]
    swept = _differing_keys(settings)
    for first, second in combinations(range(len(runs)), 2):
        keys = _differing_keys([settings[first], settings[second]])
        is_one_argument = len(keys) == 1 and min(keys).startswith("arguments.")
        if is_one_argument and not _have_one_ratio(runs[first], runs[second]):
            swept -= keys
    curves: dict[str, list[Run]] = {}
    for run, run_settings in zip(runs, settings, strict=True):
        words = [f"{key}={run_settings[key]}" for key in sorted(swept & run_settings.keys())]
        name = ", ".join(word.removeprefix("arguments.") for word in words)
        curves.setdefault(name, []).append(run)
    return {name: MatchedModels(members) for name, members in curves.items()}


def _settings(training: Training) -> dict[str, str]:
    """All that a run was trained with but its SNR, as text under dotted keys."""
    settings: dict[str, Any] = {}
    file = training.file.parent / _SETTINGS_FILE
    if file.exists():
        settings = {key: value for key, value in read_record(file).items() if key not in _DERIVED}
    record = training.record
    settings["model"] = record.name
    settings["arguments"] = record.arguments or {}
    settings["channel"] = {key: value for key, value in record.channel.items() if key != "snr_db"}
    settings["constraint"] = record.constraint
    return {key: json.dumps(value).replace('"', "") for key, value in flatten(settings).items()}


def _differing_keys(settings: Sequence[Mapping[str, str]]) -> set[str]:
    keys = {key for run_settings in settings for key in run_settings}
    return {key for key in keys if len({run_settings.get(key) for run_settings in settings}) > 1}


def _have_one_ratio(first: Run, second: Run) -> bool:
    return math.isclose(first.ratio or 0, second.ratio or 0)
