"""The semantic ladder that sends features: one stage that fits it, and a probe for each budget."""

import hashlib
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from torch import Tensor, nn

from muascc.distortion.loading import load_table
from muascc.distortion.table import Rung, RungCodec
from muascc.models.features import FILE, FeatureCodec
from muascc.models.protocols import Size
from muascc.models.weights import save_network
from muascc.training.bench import Bench
from muascc.training.engine.stages import WEIGHTS, Stage, Summary
from muascc.training.ladders.base import RUNG_FILE
from muascc.training.probe.callback import BitFlipProbe
from muascc.training.probe.module import LinkProbeModule
from muascc.training.recipe import FeatureSettings
from muascc.training.semantic.features import fit_features

_RECEIVER = "stop"


class FeatureLadder:
    """The stages on one `bench`.

    Attributes:
        probes: for each budget, rising.
    """

    def __init__(self, bench: Bench, settings: FeatureSettings) -> None:
        self._bench, self._settings = bench, settings
        fitted, probe = asdict(settings), bench.recipe.probe
        self._probing = replace(
            probe,
            images=fitted.pop("probe_images") or probe.images,
            trials=fitted.pop("probe_trials") or probe.trials,
        )
        self._seen: dict[bytes, Tensor] = {}
        self.codec = Stage("features", bench.common | fitted, self._fit)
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
        store, rungs = self._bench.store, []
        store.export(self.codec, out_dir / FILE)
        shared = {
            "weights": {"features": store.reference(self.codec, out_dir) | {"file": FILE}},
            "unquantised_error": 1 - store.summary(self.codec)["unquantised_fit_accuracy"],
        }
        for number, (probe, bits) in enumerate(
            zip(self.probes, self._settings.budgets, strict=True)
        ):
            store.verify(probe)
            (probed,) = load_table(store.folder(probe) / RUNG_FILE).ladders["semantic"]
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
        codec, figures = fit_features(self._bench.data, self._settings, self._bench.runtime, seed)
        save_network(codec, folder / WEIGHTS)
        return self._bench.runtime.logged("features", figures)

    def _probe(self, rung: int, folder: Path, seed: int) -> Summary:
        bench, name = self._bench, self.probes[rung].name
        link = _FeatureLink(bench.store.network(FeatureCodec, self.codec), rung, self._seen)
        module = LinkProbeModule(link, None, bench.data, self._probing)
        probe = BitFlipProbe(name, self._probing, module.images, folder / RUNG_FILE, [_RECEIVER])
        bench.runtime.test(module, name, probe)
        (probed,) = load_table(folder / RUNG_FILE).ladders["semantic"]
        return bench.runtime.logged(name, {"accuracy": 1 - probed.clean_distortion})


class _FeatureLink(nn.Module):
    """One rung, as the probe sees it.

    Args:
        seen: the components of each batch, by its hash. They are the same for every rung.
    """

    def __init__(self, codec: FeatureCodec, rung: int, seen: dict[bytes, Tensor]) -> None:
        super().__init__()
        self.codec, self.rung, self._seen = codec, rung, seen

    def encode(self, images: Tensor) -> list[bytes]:
        key = hashlib.sha256(images.cpu().numpy().tobytes()).digest()
        if key not in self._seen:
            self._seen[key] = self.codec.components(self.codec.backbone.features(images))
        return self.codec.write(self._seen[key], self.rung)

    def decode(self, streams: list[bytes], size: Size) -> Tensor:
        return self.codec.read(streams, self.rung)

    def pictures(self, decoded: Tensor, size: Size) -> None:
        return None

    def labels(self, decoded: Tensor, size: Size) -> Tensor:
        return self.codec.classify(decoded, self.rung).argmax(dim=1)
