"""The stages and the table of a user's DJSCC models."""

import copy
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import torch

from muascc.distortion.analog import PAPER_SNR_DB, AnalogModel, AnalogTable, SnrCurve
from muascc.models.baselines.own import describe_codec, source_identity
from muascc.models.baselines.own_analog import CheckedAnalog
from muascc.models.metrics import metric_name
from muascc.pictures import size_of, to_picture
from muascc.training.baselines import receivers
from muascc.training.baselines.djscc import RandomLink, snr_scorer
from muascc.training.baselines.estimates import paired_mean
from muascc.training.baselines.receivers import CLEAN, TUNED
from muascc.training.baselines.recipe import BaselineSettings, MeasureSettings
from muascc.training.baselines.scoring import score_images, stored_scores
from muascc.training.bench import Bench
from muascc.training.engine.stages import Stage, Summary


class OwnDjsccStages:
    """Each model is scored at every SNR, and its symbols are counted."""

    def __init__(
        self,
        bench: Bench,
        settings: MeasureSettings,
        baseline: BaselineSettings,
        models: Sequence[Any],
    ) -> None:
        self._bench, self._subset, name = bench, baseline.subset, settings.name
        self._snrs = sorted(map(float, settings.snrs_db))
        self._main = len(self._snrs) // 2
        # Copies, as they are frozen and moved to the device.
        self._models = [CheckedAnalog(copy.deepcopy(model)).cpu() for model in models]
        self._symbols, digests = zip(*map(self._tried, self._models), strict=True)
        self._classifiers = {CLEAN: bench.classifier}
        if settings.tune:
            snrs = list(baseline.djscc.tuning_snrs_db)
            self._classifiers[TUNED] = receivers.tuning_stage(
                bench,
                name,
                replace(baseline.tuning, crop=None),
                lambda: RandomLink(self._models, snrs),
                {"models": list(digests), "snrs_db": snrs},
            )
        self._lost = receivers.loss_stage(bench, name, {CLEAN: bench.classifier})
        self._probes = [
            Stage(
                f"{name}-{number}",
                {"model": digest, "snrs_db": self._snrs, "subset": self._subset},
                partial(self._probe, number),
                tuple(self._classifiers.values()),
            )
            for number, digest in enumerate(digests)
        ]
        self.goals = [*self._probes, self._lost]

    def table(self, out_dir: Path, provenance: Mapping[str, Any], label: str) -> AnalogTable:
        """The finished stages' measurements, naming their weights as seen from `out_dir`."""
        side, (lost,) = self._bench.data.image_size, stored_scores(self._bench, self._lost)
        return AnalogTable(
            tuple(self._measured(number, out_dir) for number in range(len(self._models))),
            {task: fmean(values) for task, values in lost.items()},
            (side, side),
            metric_name(side),
            provenance,
            label=label,
        )

    @torch.no_grad()
    def _tried(self, model: CheckedAnalog) -> tuple[int, str]:
        """The symbols that it sends for an image, and a hash that tells it from other models."""
        image = self._bench.data.dataset("val")[0][0][None]
        snr_db = self._snrs[self._main]
        symbols = model.encode(image, snr_db)
        digest = hashlib.sha256(f"{source_identity(model.model)} {symbols.shape}".encode())
        digest.update(to_picture(model.decode(symbols, size_of(image), snr_db)[0]).tobytes())
        for tensor in model.state_dict().values():
            digest.update(tensor.flatten().contiguous().view(torch.uint8).numpy().tobytes())
        # A model that knows the SNR may send more at some, and is charged for the most.
        others = [model.encode(image, snr) for snr in self._snrs if model.knows_snr]
        return max(each.numel() for each in (symbols, *others)), digest.hexdigest()

    def _probe(self, number: int, folder: Path, seed: int) -> Summary:
        model = self._models[number].to(self._bench.runtime.device)
        score = snr_scorer(self._bench, model, self._classifiers, self._snrs, seed)
        return score_images(
            self._bench, folder, score, len(self._snrs), self._subset, lambda _: [self._main]
        )

    def _measured(self, number: int, out_dir: Path) -> AnalogModel:
        bench, curves = self._bench, {}
        scores = stored_scores(bench, self._probes[number])
        for kind in ("data", *self._classifiers):
            points = [paired_mean(level[kind], scores[self._main][kind]) for level in scores]
            means, errors = (tuple(map(float, column)) for column in zip(*points, strict=True))
            curves[kind] = SnrCurve(tuple(self._snrs), means, errors)
        classifier = bench.store.reference([*self._classifiers.values()][-1], out_dir)
        details = {"symbols": self._symbols[number], "weights": {"classifier": classifier}}
        ratio = self._symbols[number] / (3 * bench.data.image_size**2)
        codec = describe_codec(self._models[number].model, number)
        return AnalogModel(ratio, PAPER_SNR_DB, "own", curves, details, codec)
