"""From a table's rung or DJSCC model to the terminal that it was measured on."""

import math
from functools import cached_property
from typing import cast

from muascc.distortion.analog import AnalogModel, AnalogTable
from muascc.distortion.table import DistortionTable, Rung
from muascc.errors import InputError
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.terminals.analog import AnalogTerminal
from muascc.evaluation.simulation.terminals.foreign import ForeignTerminal, HevcTerminal
from muascc.evaluation.simulation.terminals.interface import Budget, NoSignal, Terminal
from muascc.evaluation.simulation.terminals.learned import (
    FeatureTerminal,
    HyperpriorTerminal,
    VariableRateTerminal,
)
from muascc.evaluation.simulation.terminals.stored import WeightsFolder
from muascc.models.baselines.djscc import Djscc
from muascc.models.baselines.mean_image import MeanImage
from muascc.models.baselines.own import (
    AnyCodec,
    CheckedCodec,
    find_codecs,
    recall_codec,
)
from muascc.models.baselines.own_analog import CheckedAnalog
from muascc.models.classifier import Classifier
from muascc.models.features import FeatureCodec
from muascc.models.hyperprior.network import Hyperprior
from muascc.models.hyperprior.semantic import SemanticDecoder
from muascc.models.protocols import AnalogCodec
from muascc.models.variable_rate.network import VariableRate


class Terminals:
    """Those of one table. Their weights are checked as they are asked for."""

    def __init__(self, table: DistortionTable | AnalogTable, settings: SimulationSettings) -> None:
        self._provenance, self._settings = table.provenance, settings
        self._weights = WeightsFolder(table.path, table.provenance, settings)
        self._pixels = math.prod(table.image_size or [table.provenance["data"]["image_size"]] * 2)
        self._checked: dict[int, CheckedAnalog] = {}

    def of_rung(self, rung: Rung, task: str) -> Terminal:
        """The two ends for a user of `task`."""
        codec, named, find = rung.codec, rung.details.get("weights", {}), self._weights.find
        if codec is None:
            raise InputError(
                f"the rung of {rung.source_bits:g} bits names no codec, so it cannot be simulated; "
                "give the out_dir of muascc-train as table, or set simulation=none"
            )
        if codec.kind == "hyperprior":
            if task == "semantic":
                return HyperpriorTerminal(find(SemanticDecoder, named["semantic"]))
            return HyperpriorTerminal(find(Hyperprior, named["codec"]))
        if codec.kind == "features":
            weights = find(FeatureCodec, named["features"])
            return FeatureTerminal(weights, codec.arguments["rung"], codec.receiver)
        classifier = find(Classifier, named["classifier"]) if task == "semantic" else None
        budget = Budget(rung.source_bits, self._pixels)
        if codec.kind == "variable_rate":
            network = find(VariableRate, named["codec"])
            return VariableRateTerminal(network, budget, codec.receiver, classifier)
        lost = NoSignal(find(MeanImage, named["mean_image"]), classifier)
        if codec.kind == "hevc":
            return HevcTerminal(lost, codec.arguments.get("crf"), budget)
        return ForeignTerminal(
            lost, CheckedCodec(recall_codec(codec, self._own)), budget if codec.budget else None
        )

    def of_model(self, model: AnalogModel, curve: str, snr_db: float) -> Terminal:
        """The two ends behind one of a model's curves. With no power, nothing is sent."""
        named, find, classifier = model.details["weights"], self._weights.find, None
        powered = snr_db > -math.inf
        if curve != "data":
            tuned = curve != "semantic" and powered
            reference = named["classifier"] if tuned else self._provenance["classifier"]["weights"]
            classifier = find(Classifier, reference)
        if not powered:
            return NoSignal(find(MeanImage, self._provenance["mean_image"]), classifier)
        device = self._weights.device
        if model.codec is None:
            return AnalogTerminal(find(Djscc, named["djscc"]), device, classifier)
        if id(model) not in self._checked:
            given = cast(AnalogCodec, recall_codec(model.codec, self._own))
            self._checked[id(model)] = CheckedAnalog.on(given, device)
        own = self._checked[id(model)]
        return AnalogTerminal(own, device, classifier, snr_db if own.knows_snr else 0.0)

    @cached_property
    def _own(self) -> list[AnyCodec]:
        given = self._settings.codec
        return [] if given is None else find_codecs("simulation.codec", given)
