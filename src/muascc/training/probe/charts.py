"""What a probe logs to W&B."""

import numpy as np
import torch
from pytorch_lightning.loggers import Logger, WandbLogger
from torch import Tensor
from torchvision.transforms.functional import to_pil_image
from torchvision.utils import make_grid

from muascc.codecs.transceiver import Arrival, Transceiver
from muascc.distortion.digital import DistortionTable
from muascc.models.damage import before_first_error, flip_exactly
from muascc.system.best_effort import best_effort_logging


@best_effort_logging()
def log_pictures(
    logger: Logger | None, name: str, link: Transceiver, images: Tensor, streams: list[bytes]
) -> None:
    """Log `images` above their reconstructions, from clean streams and after one flipped bit."""
    if not isinstance(logger, WandbLogger):
        return
    size = (images.shape[-2], images.shape[-1])
    rng = np.random.default_rng(0)
    arrivals = [Arrival(stream) for stream in streams]
    for stream in streams:
        flipped = flip_exactly(stream, 1, rng)
        arrivals.append(Arrival(flipped, True, len(before_first_error(stream, flipped))))
    pictures = link.decode(arrivals, size).pictures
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
