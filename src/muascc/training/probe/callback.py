"""The bit-flip probe: a Lightning callback that damages real bitstreams and fits the result."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.loggers import Logger, WandbLogger
from torch import Tensor
from torchvision.transforms.functional import to_pil_image
from torchvision.utils import make_grid

from muascc.arrays import FloatArray, IntArray
from muascc.best_effort import best_effort_logging
from muascc.codecs.transceiver import Arrival, Transceiver
from muascc.data.samples import UNLABELLED, Sample
from muascc.distortion.curves import MeasuredCurve
from muascc.distortion.loading import save_table
from muascc.distortion.table import DistortionTable, Rung
from muascc.models.damage import before_first_error, flip_exactly, flip_independently
from muascc.models.metrics import metric_name
from muascc.models.precision import full_precision
from muascc.tasks.built_in import Classification, Mse, MsSsim
from muascc.tasks.task import Batch
from muascc.training.probe.estimates import Decodes, direct_curve, level_means, mixture_curve
from muascc.training.probe.link import LinkTransceiver
from muascc.training.recipe import ProbeSettings
from muascc.validation import OneOf

_PICTURES, _ERROR, _CLASSES = MsSsim(), Mse(), Classification()
_COLUMNS = (
    *("image", "level", "bits", _PICTURES.name, _ERROR.name),
    *("label", "decision", "untuned", "receiver"),
)
# Every receiver makes the same of a clean stream, and this stands for them all.
_EVERY = -1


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
        receivers: "read_on" decodes through errors, and "stop" only what precedes the first. Each
            gets a table, at its `receivers_file`.
        logs_pictures: give the trainer's W&B logger a few images and their reconstructions.
    """

    def __init__(
        self,
        name: str,
        settings: ProbeSettings,
        images: int,
        path: Path,
        receivers: Sequence[str] = ("read_on",),
        logs_pictures: bool = False,
    ) -> None:
        self.name = name
        self.settings = settings
        self.images = images
        self.path = path
        self.logs_pictures = logs_pictures
        self.receivers = [OneOf(("read_on", "stop")).check("receiver", name) for name in receivers]

    def on_test_start(self, trainer: Trainer, pl_module: Any) -> None:
        is_ours = hasattr(pl_module, "transceiver")
        self._link: Transceiver = pl_module.transceiver() if is_ours else LinkTransceiver(pl_module)
        self._classes = Classification(pl_module.head if is_ours else None)
        self._rows: list[FloatArray] = []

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
        self._size = (images.shape[-2], images.shape[-1])
        streams: Any = self._link.encode(images)
        clean = [(place, 0, _EVERY, stream) for place, stream in enumerate(streams)]
        pictures = self._receive(clean, batch)
        self._pictures, self._untuned = pictures is not None, pl_module.classifier is not None
        if self._untuned:
            untuned = pl_module.classifier(pictures).argmax(dim=1) != labels
            self._rows[-1][:, _COLUMNS.index("untuned")] = untuned.cpu().numpy()
        damaged = [
            (
                place,
                level,
                number,
                before_first_error(stream, spoilt) if receiver == "stop" else spoilt,
            )
            for place, stream in enumerate(streams)
            for level, spoilt in self._damage(int(numbers[place]), stream)
            for number, receiver in enumerate(self.receivers)
        ]
        for first in range(0, len(damaged), self.settings.batch_size):
            self._receive(damaged[first : first + self.settings.batch_size], batch)
        if self.logs_pictures and batch_idx == 0 and self._pictures and trainer.is_global_zero:
            log_pictures(trainer.logger, self.name, self._link, images[:4], streams[:4])

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        parts = [np.concatenate(self._rows)] * trainer.world_size
        if trainer.world_size > 1:
            torch.distributed.all_gather_object(parts, parts[0])
        rows = np.concatenate(parts)
        self.decodes = len(rows)
        if trainer.is_global_zero:
            rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
            for number, receiver in enumerate(self.receivers):
                table = self._fitted(rows[np.isin(rows[:, -1], (_EVERY, number))])
                save_table(table, receivers_file(self.path, self.receivers, receiver))
                log_curves(
                    trainer.logger, f"{self.name}-{receiver}" if number else self.name, table
                )

    def _damage(self, image: int, stream: bytes) -> Iterator[tuple[int, bytes]]:
        """Each damaged form of one image's stream that is to be decoded, with its level."""
        settings = self.settings
        rng = np.random.default_rng([settings.seed, image])
        if settings.mode == "direct":
            for level, ber in enumerate(settings.bers[1:], 1):
                for _ in range(math.ceil(settings.trials / self.images)):
                    yield level, flip_independently(stream, ber, rng)
            return
        # The trials of all levels are dealt round the images in turn.
        for trial in range(image, settings.trials * (len(settings.flips) + 1), self.images):
            index = trial // settings.trials
            if index < len(settings.flips):
                yield index + 1, flip_exactly(stream, settings.flips[index], rng)
            else:
                yield index + 1, flip_independently(stream, 0.5, rng)

    def _receive(self, trials: list[tuple[int, int, int, bytes]], batch: Any) -> Tensor | None:
        """Decode and score each (place in the batch, level, receiver, stream); gives pictures."""
        places, levels, receivers, streams = map(list, zip(*trials, strict=True))
        images, labels, numbers = (part[places] for part in batch)
        pairs = zip(streams, levels, strict=True)
        arrivals = [Arrival(stream, damaged=level > 0) for stream, level in pairs]
        received = self._classes.decided(self._link.decode(arrivals, self._size))
        samples = [Sample(f"image {number}", UNLABELLED, Path()) for number in numbers.tolist()]
        scored, zeros = Batch(samples, lambda: images), [0] * len(trials)
        qualities = (
            zeros if received.pictures is None else task.distortions(received, scored)
            for task in (_PICTURES, _ERROR)
        )
        bits, decisions = [8 * len(stream) for stream in streams], received.classes
        assert decisions is not None
        columns = numbers.tolist(), levels, bits, *qualities, labels.tolist()
        columns += decisions.expand(len(trials)).tolist(), zeros, receivers
        self._rows.append(np.array(columns, dtype=float).T)
        return received.pictures

    def _fitted(self, rows: FloatArray) -> DistortionTable:
        column = dict(zip(_COLUMNS, rows.T, strict=True))
        images, levels = column["image"].astype(np.int64), column["level"].astype(np.int64)
        bits = column["bits"][levels == 0].astype(np.int64)
        column[_CLASSES.name] = self._error_rates(column["label"], column["decision"], levels)
        decodes = {key: Decodes(images, levels, values) for key, values in column.items()}
        details: dict[str, dict[str, Any]] = {_CLASSES.name: {}}
        if self._pictures:
            details[_PICTURES.name] = {"mse": asdict(self._curve(decodes[_ERROR.name], bits))}
        if self._untuned:
            details[_CLASSES.name]["untuned_error"] = float(column["untuned"][levels == 0].mean())
        ladders = {}
        for task, known in details.items():
            known["images"] = len(bits)
            if self.settings.mode == "mixture":
                means, errors = level_means(decodes[task])
                counts = [0, *self.settings.flips, None]
                known["flips"] = {"count": counts, "distortion": means, "standard_error": errors}
            ladders[task] = (Rung.fitted(bits.mean(), self._curve(decodes[task], bits), known),)
        return DistortionTable(ladders, image_size=self._size, metric=metric_name(min(self._size)))

    def _error_rates(
        self, labels: FloatArray, decisions: FloatArray, levels: IntArray
    ) -> FloatArray:
        """Whether each decision is wrong.

        A random stream could have stood for any image, so its decision is marked against all
        their labels. A few trials against one label each would often show no luck at all.
        """
        wrong = (decisions != labels).astype(float)
        if self.settings.mode == "mixture":
            dead = levels == len(self.settings.flips) + 1
            wrong[dead] = (decisions[dead, None] != labels[levels == 0]).mean(axis=1)
        return wrong

    def _curve(self, decodes: Decodes, bits: IntArray) -> MeasuredCurve:
        if self.settings.mode == "direct":
            return direct_curve(decodes, self.settings.bers)
        return mixture_curve(decodes, bits, self.settings.flips, self.settings.bers)


@best_effort_logging()
def log_pictures(
    logger: Logger | None, name: str, link: Transceiver, images: Tensor, streams: list[bytes]
) -> None:
    """Log `images` above their reconstructions, from clean streams and after one flipped bit."""
    if not isinstance(logger, WandbLogger):
        return
    size = (images.shape[-2], images.shape[-1])
    rng = np.random.default_rng(0)
    received = streams + [flip_exactly(stream, 1, rng) for stream in streams]
    pictures = link.decode([Arrival(stream, True) for stream in received], size).pictures
    assert pictures is not None
    rows = torch.cat([images.cpu(), pictures.cpu()])
    logger.log_image(
        f"{name}/reconstructions",
        [to_pil_image(make_grid(rows, nrow=len(images)))],
        caption=["Rows: sent; received over a clean link; received with one flipped bit"],
    )


@best_effort_logging()
def log_curves(logger: Logger | None, name: str, table: DistortionTable) -> None:
    """Log each task's measured points beside its fitted logistic, for a table of one rung."""
    if not isinstance(logger, WandbLogger):
        return
    import wandb

    for task, (rung,) in table.ladders.items():
        assert rung.measured is not None
        log10_bers = np.log10(rung.measured.ber[1:])
        chart = wandb.plot.line_series(
            xs=log10_bers.tolist(),
            ys=[list(rung.measured.distortion[1:]), rung.logistic(log10_bers).tolist()],
            keys=["measured", "logistic"],
            title=f"{name}: {task} distortion at {rung.source_bits:,.0f} bits",
            xname="log10 BER",
        )
        logger.experiment.log({f"{name}/{task}_curve": chart})
