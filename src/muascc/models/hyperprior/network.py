"""CompressAI's scale hyperprior, with a gain that sets its quantisation step."""

from typing import Any

import torch
from compressai.models import ScaleHyperprior
from compressai.models.utils import conv, deconv
from compressai.ops import quantize_ste
from torch import Tensor, nn
from torch.nn import functional

from muascc.errors import InputError
from muascc.models.classifier import Classifier
from muascc.models.precision import autocast, channels_last
from muascc.models.protocols import Size

STRIDES = (2, 4, 8, 16)
HYPER_STRIDE = 4


class SubpixelDeconv(nn.ConvTranspose2d):
    """A 5 × 5 transposed convolution of stride 2, computed as a convolution and a shuffle.

    The result is the same; with three output channels it is several times as fast on a CPU.
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 5, stride=2, padding=2, output_padding=1)

    def forward(self, input: Tensor, output_size: list[int] | None = None) -> Tensor:
        inputs, outputs = self.weight.shape[:2]
        phases = functional.pad(self.weight, (0, 1, 0, 1)).reshape(inputs, outputs, 3, 2, 3, 2)
        kernel = phases.flip(2, 4).permute(1, 3, 5, 0, 2, 4).reshape(4 * outputs, inputs, 3, 3)
        bias = None if self.bias is None else self.bias.repeat_interleave(4)
        phased = functional.conv2d(input, channels_last(kernel), bias, padding=1)
        return functional.pixel_shuffle(phased, 2)


class Hyperprior(ScaleHyperprior):
    """The codec of one rung (Ballé et al., 2018).

    Latents are multiplied by a learned gain per channel before rounding. The gain moves the
    rate at once, where the transforms alone would take thousands of steps.

    Args:
        channels: N, the width of the transforms and of the hyper-latents.
        latent_channels: M.
        stride: pixels per latent, each way. 16 is standard; 32 × 32 images want 4.
    """

    def __init__(self, channels: int, latent_channels: int, stride: int = 16) -> None:
        if stride not in STRIDES:
            raise InputError(f"codec.stride is {stride}; choose one of {STRIDES}")
        super().__init__(channels, latent_channels)
        self.arguments: dict[str, Any] = {
            "channels": channels,
            "latent_channels": latent_channels,
            "stride": stride,
        }
        self.stride = stride
        self.precision = "auto"
        self.log_gain = nn.Parameter(torch.zeros(latent_channels, 1, 1))
        for layer in range(STRIDES.index(stride) + 1, len(STRIDES)):
            inner = self.g_a[2 * layer].out_channels
            self.g_a[2 * layer] = conv(channels, inner, stride=1)
            self.g_s[6 - 2 * layer] = deconv(inner, channels, stride=1)
        self.g_s[6] = SubpixelDeconv(channels, 3)
        for transform in (self.g_a, self.g_s):
            transform.to(memory_format=torch.channels_last)

    def hyper_size(self, size: Size) -> Size:
        """The height and width of the hyper-latents of an image of `size`."""
        block = self.stride * HYPER_STRIDE
        return -(-size[0] // block), -(-size[1] // block)

    def analyse(self, images: Tensor) -> Tensor:
        """Unrounded latents y, of the images padded to the stride."""
        height, width = images.shape[-2:]
        block = self.stride * HYPER_STRIDE
        padded = functional.pad(images, (0, -width % block, 0, -height % block), mode="replicate")
        with autocast(self.precision, images.device):
            features = self.g_a(channels_last(padded - 0.5))
        return features.float() * self.log_gain.exp()

    def hyper_analyse(self, latents: Tensor) -> Tensor:
        """Unrounded hyper-latents z."""
        return self.h_a(latents.abs() / self.log_gain.exp())

    def scales(self, hyper_latents: Tensor) -> Tensor:
        """The standard deviation of each latent, given the rounded hyper-latents."""
        return self.h_s(hyper_latents) * self.log_gain.exp()

    def synthesise(self, latents: Tensor, size: Size) -> Tensor:
        """Images of `size`, not yet clamped to [0, 1]."""
        with autocast(self.precision, latents.device):
            images = self.g_s(channels_last(latents / self.log_gain.exp()))
        return images[..., : size[0], : size[1]].float() + 0.5

    def forward(self, images: Tensor, straight_through: bool = False) -> tuple[Tensor, Tensor]:
        """Reconstructions and their estimated bits, (batch,), for training.

        Uniform noise of unit width stands in for rounding. With `straight_through` it does so
        for the rate alone, and the decoders see rounded values as they will in use.
        """
        latents = self.analyse(images)
        hyper_latents = self.hyper_analyse(latents)
        seen_hyper, hyper_likelihoods = self.entropy_bottleneck(hyper_latents)
        if straight_through:
            medians = self.medians()
            seen_hyper = quantize_ste(hyper_latents - medians) + medians
        seen, likelihoods = self.gaussian_conditional(latents, self.scales(seen_hyper))
        if straight_through:
            seen = quantize_ste(latents)
        bits = -likelihoods.log2().sum(dim=(1, 2, 3)) - hyper_likelihoods.log2().sum(dim=(1, 2, 3))
        return self.synthesise(seen, (images.shape[-2], images.shape[-1])), bits

    def medians(self) -> Tensor:
        """The point around which each channel of hyper-latents is rounded, (N, 1, 1)."""
        return self.entropy_bottleneck.quantiles[:, :, 1:2].detach()


class SemanticDecoder(nn.Module):
    """Class scores from a rung's latents.

    It holds a whole copy of the rung's codec, of which only the image decoder may change.

    Args:
        codec: the arguments of the `Hyperprior`.
        classifier: the arguments of the `Classifier`.
    """

    def __init__(self, codec: dict[str, Any], classifier: dict[str, Any]) -> None:
        super().__init__()
        self.arguments: dict[str, Any] = {"codec": codec, "classifier": classifier}
        self.codec = Hyperprior(**codec).requires_grad_(False)
        self.codec.g_s.requires_grad_(True)
        self.classifier = Classifier(**classifier)

    @classmethod
    def joining(cls, codec: Hyperprior, classifier: Classifier) -> "SemanticDecoder":
        """Copies of `codec`'s decoder and of `classifier`, one after the other."""
        decoder = cls(codec.arguments, classifier.arguments)
        decoder.codec.load_state_dict(codec.state_dict())
        decoder.classifier.load_state_dict(classifier.state_dict())
        return decoder

    @torch.no_grad()
    def moved(self, old: Hyperprior, new: Hyperprior) -> "SemanticDecoder":
        """A copy for the codec `new`, which keeps what tuning has changed in `old`'s decoder.

        That change still helps if `new` was trained on from `old`.
        """
        decoder = self.joining(new, self.classifier)
        weights = (codec.g_s.parameters() for codec in (decoder.codec, self.codec, old))
        for weight, tuned, untuned in zip(*weights, strict=True):
            weight += tuned - untuned
        return decoder

    def classify(self, latents: Tensor, size: Size) -> Tensor:
        """Logits, (batch, classes), for the rounded latents of images of `size`."""
        images = self.codec.synthesise(latents, size)
        return self.classifier(images.nan_to_num(0.5).clamp(0, 1))

    def forward(self, images: Tensor) -> Tensor:
        """Logits for images sent over a clean link."""
        latents = self.codec.analyse(images).round()
        return self.classify(latents, (images.shape[-2], images.shape[-1]))
