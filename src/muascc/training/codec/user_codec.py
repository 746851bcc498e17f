"""Trains one rung of a user-defined codec, which has no gain by which to move its rate."""

import math
from collections.abc import Iterable
from statistics import fmean
from typing import Any

import torch
from torch import Tensor, nn

from muascc.data.pictures import to_picture
from muascc.errors import InputError
from muascc.models.user_codec import UserCodec, UserCodecStreams, check_streams
from muascc.training.codec.hyperprior import PRIOR_SPEED, CodecModule
from muascc.training.recipe import Recipe
from muascc.training.validation import plain_batches, stream_quality

# The rate lags behind λ, so ln λ follows ln(target / bits) as a PI controller with these gains.
_PROPORTIONAL_GAIN = 1.0
_INTEGRAL_GAIN = 0.7
_LARGEST_ERROR = math.log(2)


class UserCodecModule(CodecModule):
    """A `CodecModule` whose `codec` is a `UserCodec`, and which steers by λ alone."""

    codec: Any
    rate_error: Tensor
    steering_checks = 30
    may_skip_parameters = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.register_buffer("rate_error", torch.zeros(()))

    def reconstruct(self, images: Tensor, warming_up: bool) -> tuple[Tensor, Tensor]:
        return self.codec(images)

    def quality(self, images: int | None = None) -> dict[str, float]:
        streams = UserCodecStreams(self.codec)
        size = (self.data.image_size, self.data.image_size)
        return stream_quality(
            streams.compress, lambda data: streams.decompress(data, size), self.data, images
        )

    def finish(self) -> None:
        image, _ = self.data.dataset("val")[0]
        check_streams(self.codec, to_picture(image))

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        transforms = []
        priors = []
        for name, parameter in self.codec.named_parameters():
            if "entropy_bottleneck" in name.split("."):
                priors.append(parameter)
            else:
                transforms.append(parameter)
        return [(transforms, 1.0), (priors, PRIOR_SPEED)]

    def steer(self, target: float, adjust_trade_off: bool) -> None:
        if not adjust_trade_off:
            return
        streams = UserCodecStreams(self.codec)
        batches = plain_batches(
            self.data, "val", torch.device("cpu"), self.settings.steering_images
        )
        images = [image for batch, _ in batches for image in batch]
        bits = fmean(8 * len(streams.compress(to_picture(image))) for image in images)
        error = max(-_LARGEST_ERROR, min(_LARGEST_ERROR, math.log(target / max(bits, 1))))
        change = error - self.rate_error.item()
        self.trade_off *= math.exp(_PROPORTIONAL_GAIN * change + _INTEGRAL_GAIN * error)
        self.rate_error.fill_(error)
        if torch.distributed.is_initialized():
            torch.distributed.broadcast(self.trade_off, 0)


def check_codec(recipe: Recipe, image_size: int) -> None:
    """Refuse, before any training, a `codec.model` that cannot be trained or cannot send."""
    settings = recipe.codec
    assert settings.model is not None
    network = UserCodec(settings.model, settings.arguments)
    images = torch.rand(2, 3, image_size, image_size, generator=torch.Generator().manual_seed(0))
    check_streams(network, to_picture(images[0]))
    pictures, bits = network(images)
    if not pictures.requires_grad:
        raise InputError(
            f"no gradient reaches {settings.model} from its x_hat; in training, forward must use "
            "noise or a straight-through estimate in place of rounding"
        )
    if not bits.requires_grad and recipe.ladder.rungs > 1:
        raise InputError(
            f"no gradient reaches {settings.model} from its likelihoods, so λ cannot move its "
            "rate; for a codec of one fixed rate, give ladder.count=1"
        )
