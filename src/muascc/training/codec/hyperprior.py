"""Trains one rung's codec on bits per pixel + λ × distortion."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from muascc.data.module import ImageDataModule
from muascc.models.hyperprior.bitstream import StreamCoder
from muascc.models.hyperprior.network import Hyperprior
from muascc.models.metrics import ms_ssim, mse
from muascc.tasks.metrics import LOSSES
from muascc.training.engine.module import ScheduledModule
from muascc.training.engine.muon import Muon
from muascc.training.recipe import CodecSettings, Schedule
from muascc.training.validation import codec_quality, plain_batches

# Puts the warm-up's MSE on the scale of 1 − MS-SSIM.
_MSE_PER_MS_SSIM = 20
# The priors and the gain are few numbers that have far to go.
PRIOR_SPEED = 5
_LANDING_IMAGES = 256
# Along a trained ladder, λ grows about as the rate to this power.
TRADE_OFF_EXPONENT = 1.75
# A λ and the bits per pixel that it gives on photographs, for MS-SSIM and for MSE;
# steering starts from these.
_KNOWN_POINTS = dict(zip(LOSSES, [(30.0, 0.54), (845.0, 0.48)], strict=True))
_TOLERANCE = 0.005
_LARGEST_MOVE = math.log(4)


class CodecModule(ScheduledModule):
    """Rate-distortion training, which can steer λ towards a rate.

    Args:
        trade_off: λ, or its first value when steering.
        target_bits: the mean real stream length to land on, if any.
        from_scratch: whether `codec` is untrained, and so needs the warm-up.
    """

    trade_off: Tensor
    steering_checks = 10

    def __init__(
        self,
        name: str,
        data: ImageDataModule,
        settings: CodecSettings,
        seed: int,
        codec: Hyperprior,
        trade_off: float,
        target_bits: float | None,
        from_scratch: bool,
    ) -> None:
        schedule: Schedule = settings
        if not from_scratch:
            schedule = Schedule(
                settings.rung_steps, settings.batch_size, settings.crop, settings.rung_learning_rate
            )
        super().__init__(name, data, schedule, seed)
        self.settings = settings
        self.codec = codec
        self.target_bits = target_bits
        self.warmup_steps = round(settings.mse_warmup * schedule.steps) if from_scratch else 0
        self.register_buffer("trade_off", torch.tensor(float(trade_off)))

    def loss(self, images: Tensor, labels: Tensor) -> Tensor:
        warming_up = self.global_step < self.warmup_steps
        pictures, bits = self.reconstruct(images, warming_up)
        if self.settings.distortion == "mse":
            distortion = mse(pictures, images).mean()
        elif warming_up:
            distortion = _MSE_PER_MS_SSIM * mse(pictures, images).mean()
        else:
            distortion = 1 - ms_ssim(pictures, images).mean()
        rate = bits.mean() / images[0, 0].numel()
        self.record(bpp=rate.detach(), distortion=distortion.detach(), trade_off=self.trade_off)
        # One backward pass for both losses, or DDP finds no gradient for the quantiles.
        # Their loss adds only its gradient, since its value would swamp the curve.
        aux_loss = self.codec.aux_loss()
        return rate + self.trade_off * distortion + (aux_loss - aux_loss.detach())

    def reconstruct(self, images: Tensor, warming_up: bool) -> tuple[Tensor, Tensor]:
        """The codec's images and estimated bits, with their gradients."""
        return self.codec(images, self.settings.straight_through and not warming_up)

    def quality(self, images: int | None = None) -> dict[str, float]:
        """Real bits, MS-SSIM and PSNR on so many validation images, or on all."""
        return codec_quality(self.codec, self.data, images)

    def validation_figures(self) -> dict[str, float]:
        return self.quality(self.validation_images)

    def finish(self) -> None:
        """Make the trained codec ready to be stored, by a last move onto the target."""
        if self.target_bits:
            move_to_rate(self.codec, self.data, _LANDING_IMAGES, self.target_bits)

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        codec = self.codec
        transforms = nn.ModuleList([codec.g_a, codec.g_s, codec.h_a, codec.h_s])
        priors = [codec.log_gain, *codec.entropy_bottleneck.parameters()]
        return [(transforms.parameters(), 1.0), (priors, PRIOR_SPEED)]

    def clipped_parameters(self) -> list[nn.Parameter]:
        named = self.named_parameters()
        return [parameter for name, parameter in named if not name.endswith(".quantiles")]

    def optimizer_for(self, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
        if self.settings.optimizer == "adam":
            return super().optimizer_for(groups)
        return Muon(groups)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        since_warmup = self.global_step - self.warmup_steps
        interval = max(20, (self.schedule.steps - self.warmup_steps) // self.steering_checks)
        if self.target_bits and since_warmup >= 0 and since_warmup % interval == 0:
            self.steer(self.target_bits, adjust_trade_off=since_warmup > 0)
        super().on_train_batch_start(batch, batch_idx)

    def steer(self, target: float, adjust_trade_off: bool) -> None:
        """Put the rate back on target. How far it had drifted tells which way λ is off."""
        bits = move_to_rate(self.codec, self.data, self.settings.steering_images, target)
        if adjust_trade_off:
            self.trade_off *= min(1.5, max(1 / 1.5, target / bits))
        if torch.distributed.is_initialized():
            for tensor in (self.codec.log_gain.data, self.trade_off):
                torch.distributed.broadcast(tensor, 0)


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
