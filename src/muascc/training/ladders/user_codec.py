"""The paper's ladder with a user-defined codec in place of the hyperprior.

Its decoder cannot be told from its encoder, so each rung tunes only the classifier.
"""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from muascc.codecs.digital import user_codec_rung
from muascc.codecs.finding import receiver_of
from muascc.data.module import ImageDataModule
from muascc.distortion.rung import Rung, RungCodec
from muascc.models.classifier import Classifier
from muascc.models.metrics import displayable
from muascc.models.user_codec import UserCodec
from muascc.tasks.built_in import Classification
from muascc.training.codec.user_codec import UserCodecModule
from muascc.training.end_to_end.identity import source_digests
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import Stage, StageStore, Summary
from muascc.training.ladders.hyperprior import HyperpriorLadder
from muascc.training.probe.module import ProbeModule
from muascc.training.recipe import ProbeSettings, Recipe

# A rung whose bits are further from its target than this factor is named in a warning.
_NEAR_TARGET = 1.25

log = logging.getLogger(__name__)


class UserCodecLadder(HyperpriorLadder):
    """A `codec.model` for each rung."""

    network_class = UserCodec
    module_class = UserCodecModule

    def __init__(
        self, recipe: Recipe, data: ImageDataModule, runtime: Runtime, store: StageStore
    ) -> None:
        self._name = str(recipe.codec.model)
        self._arguments = recipe.codec.arguments
        self.label = self._name.rpartition(".")[2]
        model = self._new_codec().model
        self.receivers = (receiver_of(model),)
        # An upgrade of CompressAI must not outdate the weights of its own classes.
        self._sources = {
            module: digest
            for module, digest in source_digests(model, []).items()
            if not module.startswith("compressai.")
        }
        super().__init__(recipe, data, runtime, store)

    @property
    def codec_settings(self) -> dict[str, Any]:
        return self.recipe.codec.stored | {"source": self._sources}

    @property
    def _probe_settings(self) -> ProbeSettings:
        if self.receivers == ("read_on",):
            # Unlike our entropy-coded streams, these may outlive thousands of flips.
            return replace(self.recipe.probe, flips=None)
        return self.recipe.probe

    def rung(self, number: int, task: str, receiver: str, out_dir: Path) -> Rung:
        weights = {"codec": self.store.reference(self.codecs[number], out_dir)}
        if task == Classification.name:
            weights["classifier"] = self.store.reference(self.semantics[number], out_dir)
        details = {
            "name": f"rung-{number:02}",
            "lambda": self.store.summary(self.codecs[number])["lambda"],
            "weights": weights,
        }
        codec = RungCodec("user_codec", receiver, arguments={"name": self._name})
        return self.probes[number].rung(task, codec, details)

    def _new_codec(self) -> UserCodec:
        return UserCodec(self._name, self._arguments)

    def _train_codec(self, rung: int, folder: Path, seed: int) -> Summary:
        figures = super()._train_codec(rung, folder, seed)
        target = self.codecs[rung].settings.get("target_bits")
        if target and not _is_near(figures["val_bits"], target):
            log.warning(
                "rung %d ended at %.0f bits, for a target of %d. The table has its real bits; "
                "more codec.steps and codec.rung_steps bring it nearer",
                *(rung, figures["val_bits"], target),
            )
        return figures

    def _met_target(self, codec: Stage) -> bool:
        return _is_near(self.store.summary(codec)["val_bits"], codec.settings["target_bits"])

    def _semantic_network(self, rung: int) -> tuple[nn.Module, nn.Module]:
        codec_stage, start = self.semantics[rung].parents
        classifier = self.store.network(Classifier, start)
        link = _CleanLink(self.store.network(UserCodec, codec_stage))
        return nn.Sequential(link, classifier), classifier

    def _probe_module(self, rung: int) -> ProbeModule:
        codec = self.store.network(UserCodec, self.codecs[rung])
        head = self.store.network(Classifier, self.semantics[rung])
        clean = self.store.network(Classifier, self.classifier)
        make = partial(user_codec_rung, receiver=self.receivers[0])
        return ProbeModule(make, [codec], self.data, self._probe_settings, head, clean)


class _CleanLink(nn.Module):
    """Images as a frozen codec delivers them. It stays in eval mode, where it rounds."""

    def __init__(self, codec: UserCodec) -> None:
        super().__init__()
        self.codec = codec.requires_grad_(False).eval()

    def train(self, mode: bool = True) -> "_CleanLink":
        return super().train(False)

    @torch.no_grad()
    def forward(self, images: Tensor) -> Tensor:
        pictures, _ = self.codec(images)
        return displayable(pictures)


def _is_near(bits: float, target: float) -> bool:
    return 1 / _NEAR_TARGET < bits / target < _NEAR_TARGET
