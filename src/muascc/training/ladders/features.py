"""The semantic ladder that sends features: one stage that fits it, and a probe for each budget."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from torch import Tensor

from muascc.codecs.digital import Features
from muascc.distortion.loading import load_digital_table
from muascc.distortion.table import Rung, RungCodec
from muascc.models.features import FILE, FeatureCodec
from muascc.models.weights import save_network
from muascc.training.engine.stages import WEIGHTS, Stage, Summary
from muascc.training.probe.module import RUNG_FILE, ProbeModule, clean_scores, probe_rung
from muascc.training.recipe import FeatureSettings
from muascc.training.semantic.features import fit_features
from muascc.training.setup import Setup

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
        self.probes = [
            Stage(
                f"features-{bits}",
                asdict(self._probing),
                partial(self._probe, rung),
                (self.codec,),
            )
            for rung, bits in enumerate(settings.budgets)
        ]

    def rungs(self, out_dir: Path) -> tuple[Rung, ...]:
        """The finished ladder. Its weights are put into `out_dir`."""
        store, rungs = self._setup.store, []
        store.export(self.codec, out_dir / FILE)
        shared = {
            "weights": {"features": store.reference(self.codec, out_dir) | {"file": FILE}},
            "unquantised_error": 1 - store.summary(self.codec)["unquantised_fit_accuracy"],
        }
        for number, (probe, bits) in enumerate(
            zip(self.probes, self._settings.budgets, strict=True)
        ):
            store.verify(probe)
            ((probed,),) = load_digital_table(store.folder(probe) / RUNG_FILE).ladders.values()
            details = {
                "name": probe.name,
                "mean_bits": probed.source_bits,
                **shared,
                **probed.details,
            }
            codec = RungCodec("features", _RECEIVER, True, {"rung": number})
            rungs.append(replace(probed, source_bits=bits, details=details, codec=codec))
        return tuple(rungs)

    def _fit(self, folder: Path, seed: int) -> Summary:
        codec, figures = fit_features(self._setup.data, self._settings, self._setup.runtime, seed)
        save_network(codec, folder / WEIGHTS)
        return self._setup.runtime.logged("features", figures)

    def _probe(self, rung: int, folder: Path, seed: int) -> Summary:
        setup, name = self._setup, self.probes[rung].name
        make = partial(Features, rung=rung, receiver=_RECEIVER, seen=self._seen)
        networks = [setup.store.network(FeatureCodec, self.codec)]
        module = ProbeModule(make, networks, setup.data, self._probing)
        table = probe_rung(setup.runtime, name, module, folder, [_RECEIVER])
        return setup.runtime.logged(name, clean_scores(table))
