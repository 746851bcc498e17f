"""Lands a codec on a target rate, by its gain at once and by λ in the long run."""

import math

import torch

from muascc.data.module import ImageDataModule
from muascc.models.hyperprior.bitstream import StreamCoder
from muascc.models.hyperprior.network import Hyperprior
from muascc.tasks.metrics import LOSSES
from muascc.training.validation import plain_batches

# Along a trained ladder, λ grows about as the rate to this power.
TRADE_OFF_EXPONENT = 1.75
# A λ and the bits per pixel that it gives on photographs, for MS-SSIM and for MSE;
# steering starts from these.
_KNOWN_POINTS = dict(zip(LOSSES, [(30.0, 0.54), (845.0, 0.48)], strict=True))
_TOLERANCE = 0.005
_LARGEST_MOVE = math.log(4)


def first_trade_off(distortion: str, bits_per_pixel: float) -> float:
    """A first guess at the λ that gives this rate."""
    trade_off, known_rate = _KNOWN_POINTS[distortion]
    return trade_off * (bits_per_pixel / known_rate) ** TRADE_OFF_EXPONENT


@torch.no_grad()
def move_to_rate(codec: Hyperprior, data: ImageDataModule, images: int, target: float) -> float:
    """Scale the gain until real streams of the first validation images average `target` bits.

    Returns:
        Their mean length before the move.
    """
    batches = plain_batches(data, "val", codec.log_gain.device, images)
    latents = torch.cat([codec.analyse(batch) for batch, _ in batches])
    start = codec.log_gain.clone()

    def log_excess(move: float) -> float:
        codec.log_gain.copy_(start + move)
        streams = StreamCoder(codec).encode(latents * math.exp(move))
        return math.log(max(1.0, 8 * sum(map(len, streams)) / len(streams)) / target)

    before = excess = log_excess(0.0)
    move, slope = 0.0, 0.8
    for _ in range(6):
        following = max(-_LARGEST_MOVE, min(_LARGEST_MOVE, move - excess / slope))
        if abs(excess) < _TOLERANCE or following == move:
            break
        following_excess = log_excess(following)
        slope = max(0.2, (following_excess - excess) / (following - move))
        move, excess = following, following_excess
    return target * math.exp(before)
