"""The semantic ladder that sends features: one stage that fits it, and a probe for each budget."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from muascc.codecs.digital import Features
from muascc.distortion.rung import Rung, RungCodec
from muascc.measuring.feature_fit import Labelled, features_of, fit_coder, joined, received_symbols
from muascc.models.classifier import Classifier, check_image_size
from muascc.models.features import FILE, FeatureCodec
from muascc.models.heads import discriminants
from muascc.models.precision import full_precision
from muascc.models.weights import save_network
from muascc.tasks.built_in import Classification
from muascc.training.engine.stages import WEIGHTS, Stage, Summary
from muascc.training.probe.module import ProbeModule
from muascc.training.probe.stage import Probe
from muascc.training.recipe import FeatureSettings
from muascc.training.setup import Setup
from muascc.training.validation import plain_batches

_RECEIVER = "stop"


class FeatureLadder:
    """The stages on one `setup`.

    Attributes:
        probes: for each budget, rising.
    """

    def __init__(self, setup: Setup, settings: FeatureSettings) -> None:
        self._setup, self._settings = setup, settings
        fitted, probe = asdict(settings), setup.recipe.probe
        self._probing = replace(
            probe,
            images=fitted.pop("probe_images") or probe.images,
            trials=fitted.pop("probe_trials") or probe.trials,
        )
        self._seen: dict[bytes, Tensor] = {}
        self.codec = Stage("features", setup.common | fitted, self._fit)
        self.probes = []
        for rung, bits in enumerate(settings.budgets):
            module = partial(self._probe_module, rung)
            name = f"features-{bits}"
            self.probes.append(
                Probe(setup, name, self._probing, self.codec, module, [_RECEIVER], bits)
            )

    def rungs(self, out_dir: Path) -> tuple[Rung, ...]:
        """The finished ladder. Its weights are put into `out_dir`."""
        store = self._setup.store
        store.export(self.codec, out_dir / FILE)
        details = {
            "weights": {"features": store.reference(self.codec, out_dir) | {"file": FILE}},
            "unquantised_error": 1 - store.summary(self.codec)["unquantised_fit_accuracy"],
        }
        rungs = []
        for number, probe in enumerate(self.probes):
            codec = RungCodec("features", _RECEIVER, True, {"rung": number})
            rungs.append(probe.rung(Classification.name, codec, details))
        return tuple(rungs)

    @torch.no_grad()
    @full_precision()
    def _fit(self, folder: Path, seed: int) -> Summary:
        """Fit the codec, and give its accuracies at the top rung and with no quantiser."""
        settings = self._settings
        data = self._setup.data
        runtime = self._setup.runtime
        key = "features.backbone"
        torch.manual_seed(seed)
        backbone = Classifier(settings.backbone, 0, settings.zoom, settings.pretrained, key)
        check_image_size(runtime.place(backbone), data.image_size, key)
        features, labels = joined(features_of(backbone, self._views()))
        classes = len(data.classes)
        codec = fit_coder(
            backbone, settings.pretrained, (features, labels), classes, settings.budgets
        )
        save_network(codec, folder / WEIGHTS)

        weights, biases = discriminants([(codec.components(features), labels)], classes)
        top = len(codec.budgets) - 1
        figures = {}
        for split in ("val", "fit"):
            batches = plain_batches(data, split, runtime.device)
            features, labels = joined(features_of(backbone, batches))
            components = codec.components(features)
            for name, logits in (
                (f"unquantised_{split}", components @ weights.T + biases),
                (split, codec.classify(received_symbols(codec, components, top), top)),
            ):
                figures[f"{name}_accuracy"] = (
                    (logits.argmax(dim=1) == labels).double().mean().item()
                )
        return runtime.logged("features", figures)

    def _views(self) -> Iterator[Labelled]:
        """Each training image as it is, and then mirrored and shifted."""
        for view in range(self._settings.views):
            device = self._setup.runtime.device
            yield from plain_batches(self._setup.data, "train", device, augment=view > 0)

    def _probe_module(self, rung: int) -> ProbeModule:
        make = partial(Features, rung=rung, receiver=_RECEIVER, seen=self._seen)
        networks = [self._setup.store.network(FeatureCodec, self.codec)]
        return ProbeModule(make, networks, self._setup.data, self._probing)
