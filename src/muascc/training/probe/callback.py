"""The Lightning callback that measures a rung under bit flips."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer

from muascc.data.pictures import size_of
from muascc.data.samples import Sample
from muascc.distortion.loading import save_table
from muascc.distortion.rung import RECEIVERS
from muascc.measuring.bit_flips import BitFlips, scorers
from muascc.measuring.driver import Columns, Level, extend, score_signals
from muascc.models.precision import full_precision
from muascc.tasks.built_in import MsSsim
from muascc.tasks.task import Batch
from muascc.training.probe.charts import log_curves, log_pictures
from muascc.training.probe.link import transceiver_under_test
from muascc.training.recipe import ProbeSettings
from muascc.validation import OneOf


def receivers_file(path: Path, receivers: Sequence[str], receiver: str) -> Path:
    """Where a probe that was given `path` stores the table of one of its `receivers`."""
    return path if receiver == receivers[0] else path.with_stem(f"{path.stem}-{receiver}")


class BitFlipProbe(Callback):
    """Measures one rung during `Trainer.test`, and stores it as a one-rung table at `path`.

    The module under test has a `codec`, its `semantic` decoder and the clean `classifier`, or in
    place of the first two a `link` that is a `ProbedLink`; ours is a `ProbeModule`. Its batches
    are (images, labels, the images' numbers from 0 to `images` − 1). The damage to an image follows
    from its number, so it does not depend on batches or devices.

    After the test, `decodes` is the number of streams that were decoded.

    Args:
        receivers: "read_on" decodes through errors, "stop" only what precedes the first, and
            "lose" no damaged stream. Each gets a table, at its `receivers_file`.
        logs_pictures: give the trainer's W&B logger a few images and their reconstructions.
        groups: a name for each image. Images with the same one, such as crops that overlap, count
            as one in the standard errors.
    """

    def __init__(
        self,
        name: str,
        settings: ProbeSettings,
        images: int,
        path: Path,
        receivers: Sequence[str] = ("read_on",),
        logs_pictures: bool = False,
        groups: Sequence[str] = (),
    ) -> None:
        self.name = name
        self.path = path
        self.logs_pictures = logs_pictures
        self.receivers = [OneOf(RECEIVERS).check("receiver", name) for name in receivers]
        self._flips = BitFlips(
            settings.mode,
            settings.trials,
            settings.flips,
            settings.bers,
            settings.seed,
            images,
            groups,
        )

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._transceiver, self._head = transceiver_under_test(pl_module)
        # For each batch, the scores of its intact streams, and then those of each receiver.
        self._batches: list[list[Columns]] = []

    @full_precision()
    def on_test_batch_end(
        self,
        trainer: Trainer,
        pl_module: Any,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        images, labels, numbers = batch
        numbers = numbers.tolist()
        pairs = zip(numbers, labels.tolist(), strict=True)
        sent = Batch([Sample(f"image {n}", label, Path()) for n, label in pairs], lambda: images)
        streams: Any = self._transceiver.encode(images)
        self._size = size_of(images)

        with_untuned = scorers(self._head, pl_module.classifier)
        intact = score_signals(Level(self._transceiver), streams, sent, numbers, with_untuned)
        scores = [intact | {"image": numbers}]
        for receiver in self.receivers:
            level = Level(self._transceiver, self._flips.damage(receiver))
            scores.append(score_signals(level, streams, sent, numbers, scorers(self._head)))
        self._batches.append(scores)

        has_images = bool(intact[MsSsim.name])
        if self.logs_pictures and has_images and batch_idx == 0 and trainer.is_global_zero:
            log_pictures(trainer.logger, self.name, self._transceiver, images[:4], streams[:4])

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        by_device = [self._batches] * trainer.world_size
        if trainer.world_size > 1:
            torch.distributed.all_gather_object(by_device, self._batches)
        scores: list[Columns] = [{} for _ in range(1 + len(self.receivers))]
        for batch_scores in sorted(chain(*by_device), key=lambda levels: levels[0]["image"]):
            for columns, batch_columns in zip(scores, batch_scores, strict=True):
                extend(columns, batch_columns)
        self.decodes = sum(len(columns["bits"]) for columns in scores)
        if not trainer.is_global_zero:
            return
        for receiver, damaged in zip(self.receivers, scores[1:], strict=True):
            table = self._flips.table(scores[0], damaged, self._size)
            save_table(table, receivers_file(self.path, self.receivers, receiver))
            name = self.name if receiver == self.receivers[0] else f"{self.name}-{receiver}"
            log_curves(trainer.logger, name, table)
