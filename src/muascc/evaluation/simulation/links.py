"""From a scheme's allocation to each user's codec and channel in each draw."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.arrays import FloatArray
from muascc.distortion.analog import load_analog_table
from muascc.distortion.curves import MeasuredCurve
from muascc.distortion.table import Rung
from muascc.evaluation.schemes import Analog
from muascc.evaluation.simulation.channels import (
    AnalogChannel,
    BitChannel,
    Channel,
    PacketChannel,
    Packing,
)
from muascc.evaluation.simulation.codecs import (
    AnalogCodec,
    Codec,
    HevcCodec,
    LearnedCodec,
    NoSignal,
)
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.stored import WeightsFolder
from muascc.models.classifier import Classifier
from muascc.models.codec import Hyperprior
from muascc.models.djscc import Djscc
from muascc.models.mean_image import MeanImage
from muascc.models.semantic import SemanticDecoder


class Link(NamedTuple):
    """One user in one channel draw.

    Attributes:
        open: makes the channel from its source of randomness.
        predicted: the distortion on the "measured" and "logistic" curves, and the "mse",
            as far as the table knows them.
    """

    codec: Codec
    open: Callable[[np.random.Generator], Channel]
    predicted: Mapping[str, float]


def digital_links(
    problem: Problem, plans: Sequence[Plan], settings: SimulationSettings
) -> list[list[Link]]:
    """For each user, its link in each plan."""
    table = problem.table
    weights = WeightsFolder(table.path, table.provenance, settings)

    @cache
    def codec(task: str, index: int) -> Codec:
        return _rung_codec(table.ladders[task][index], task, weights, table.provenance)

    def link(user: int, plan: Plan) -> Link:
        index, log10_ber = int(plan.rungs[user]), float(plan.log10_bers[user])
        shared = problem.channel_uses[user] < problem.blocklength
        packing = Packing(float(plan.code_rates[user]), problem.blocklength, shared)
        return Link(
            codec(problem.tasks[user], index),
            partial(PacketChannel, packing, plan.sinrs[user])
            if settings.mode == "packets"
            else partial(BitChannel, packing, log10_ber),
            _predictions(problem.ladder(user)[index], log10_ber),
        )

    return [[link(user, plan) for plan in plans] for user in range(problem.users)]


def _rung_codec(
    rung: Rung, task: str, weights: WeightsFolder, provenance: Mapping[str, Any]
) -> Codec:
    named = rung.details.get("weights", {})
    if "form" in rung.details:
        classifier = weights.find(Classifier, named["classifier"]) if task == "semantic" else None
        lost = NoSignal(weights.find(MeanImage, provenance["mean_image"]), classifier)
        pixels = provenance["data"]["image_size"] ** 2
        return HevcCodec(lost, rung.details.get("crf"), rung.source_bits, pixels)
    if task == "semantic":
        return LearnedCodec(weights.find(SemanticDecoder, named["semantic"]))
    return LearnedCodec(weights.find(Hyperprior, named["codec"]))


def _predictions(rung: Rung, log10_ber: float) -> dict[str, float]:
    curves = {"measured": rung.measured, "logistic": rung.logistic}
    if "mse" in rung.details:
        curves["mse"] = MeasuredCurve(**rung.details["mse"])
    return {kind: float(curve(log10_ber)) for kind, curve in curves.items() if curve is not None}


def analog_links(
    scheme: Analog, problem: Problem, sinrs: FloatArray, settings: SimulationSettings
) -> tuple[list[list[Link]], Mapping[str, Any]]:
    """For each user, its link at each row of `sinrs`; and the provenance of the DJSCC table."""
    table = load_analog_table(scheme.source(problem.table))
    provenance = table.provenance
    weights = WeightsFolder(table.path, provenance, settings)

    def link(user: int, sinr: float) -> Link:
        task, snr_db = problem.tasks[user], 10 * math.log10(sinr) if sinr > 0 else -math.inf
        ratio = problem.channel_uses[user] / (3 * math.prod(table.image_size))
        trained_at = snr_db if scheme.train_snr_db is None else scheme.train_snr_db
        choice = (task, ratio, snr_db, scheme.strongest, trained_at)
        model, curve = table.choose(*choice)
        named, classifier = model.details["weights"], None
        if task == "semantic":
            tuned = curve != task and sinr > 0
            reference = named["classifier"] if tuned else provenance["classifier"]["weights"]
            classifier = weights.find(Classifier, reference)
        return Link(
            AnalogCodec(weights.find(Djscc, named["djscc"]), classifier)
            if sinr > 0
            else NoSignal(weights.find(MeanImage, provenance["mean_image"]), classifier),
            partial(AnalogChannel, snr_db),
            {"measured": table.distortion(*choice)},
        )

    return [[link(user, sinr) for sinr in each] for user, each in enumerate(sinrs.T)], provenance
