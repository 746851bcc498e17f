"""Deep joint source-channel coding (Bourtsoulatze, Burth Kurka and Gündüz, 2019).

It has five 5 × 5 convolutions with PReLU each way, ending in a sigmoid. It sends exactly T =
round(ratio × 3HW) complex symbols, at unit mean power in each image. SNR is per complex symbol. The
last layer has a stride of 2 as well (`djscc.stride=4` is the original), since ratio 0.0089 would
otherwise fill less than one map.
"""

import copy
import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from muascc.distortion.analog import channel_uses
from muascc.errors import InputError
from muascc.models.hyperprior.network import STRIDES, Size, SubpixelDeconv
from muascc.models.precision import autocast, channels_last

_LAYERS = 5
# Stride 4 is the original's. A larger one halves the maps again as late as it can.
_HALVING_LAYERS = (0, 1, 4, 3)
_SLOPE = 0.5


class _PReLU(nn.Module):
    """`nn.PReLU` from operations that a CPU runs several times as fast in bfloat16."""

    def __init__(self, channels: int, slope: float) -> None:
        super().__init__()
        self.slope = nn.Parameter(torch.full((channels, 1, 1), float(slope)))

    def forward(self, maps: Tensor) -> Tensor:
        return torch.addcmul(maps, (-maps).relu(), (1 - self.slope).to(maps.dtype))


class Djscc(nn.Module):
    """Five 5 × 5 convolutions with PReLU each way, around an analog channel.

    The encoder's maps are read channel by channel and cut after 2T numbers, so exactly
    T = round(ratio × 3HW) complex symbols are sent for an image of any size.

    Args:
        bandwidth_ratio: complex symbols for each colour value.
        channels: the width of the hidden layers; the outermost have half of it.
        stride: pixels per position of the encoder's maps, each way.
    """

    def __init__(self, bandwidth_ratio: float, channels: int, stride: int) -> None:
        super().__init__()
        if stride not in STRIDES:
            raise InputError(f"baseline.djscc.stride is {stride}; choose one of {STRIDES}")
        self.arguments: dict[str, Any] = {
            "bandwidth_ratio": bandwidth_ratio,
            "channels": channels,
            "stride": stride,
        }
        self.bandwidth_ratio = bandwidth_ratio
        self.stride = stride
        self.precision = "auto"
        # One map more than the ratio needs leaves room for T's rounding on small images.
        self.maps = math.ceil(6 * bandwidth_ratio * stride**2) + 1
        widths = [3, channels // 2, *[channels] * (_LAYERS - 2), self.maps]
        self.encoder, self.decoder = nn.Sequential(), nn.Sequential()
        for layer in range(_LAYERS):
            outer, inner = widths[layer : layer + 2]
            step = 2 if layer in _HALVING_LAYERS[: STRIDES.index(stride) + 1] else 1
            slope = 1 if layer == _LAYERS - 1 else _SLOPE  # symbols start with no mean
            self.encoder.extend([nn.Conv2d(outer, inner, 5, step, 2), _PReLU(inner, slope)])
            if layer == 0:
                self.decoder.append(SubpixelDeconv(inner, outer))
            else:
                self.decoder.insert(0, _PReLU(outer, _SLOPE))
                self.decoder.insert(0, nn.ConvTranspose2d(inner, outer, 5, step, 2, step - 1))
        for part in self.modules():
            if isinstance(part, nn.Conv2d | nn.ConvTranspose2d):
                _keep_variance(part)
        self.to(memory_format=torch.channels_last)

    def narrowed(self, bandwidth_ratio: float) -> "Djscc":
        """A copy for a ratio no larger than this model's, which keeps its first maps."""
        narrow = Djscc(**{**self.arguments, "bandwidth_ratio": bandwidth_ratio})
        weights = self.state_dict()
        lengths = {name: len(tensor) for name, tensor in narrow.state_dict().items()}
        narrow.load_state_dict({name: weights[name][:length] for name, length in lengths.items()})
        return narrow

    def at_ratio(self, bandwidth_ratio: float) -> "Djscc":
        """The same network, which sends only its first symbols."""
        highest = self.arguments["bandwidth_ratio"]
        if bandwidth_ratio > highest:
            raise InputError(
                f"this Djscc sends at a ratio of at most {highest:g}, not {bandwidth_ratio:g}; "
                "train a model for that ratio"
            )
        truncating = copy.copy(self)
        truncating.bandwidth_ratio = bandwidth_ratio
        return truncating

    def encode(self, images: Tensor) -> Tensor:
        """(batch, T) complex symbols, of mean power 1 in each image."""
        height, width = images.shape[-2:]
        count = channel_uses(self.bandwidth_ratio, (height, width))
        margins = (0, -width % self.stride, 0, -height % self.stride)
        padded = functional.pad(images, margins, mode="replicate")
        with autocast(self.precision, images.device):
            maps = self.encoder(channels_last(padded - 0.5))
        pairs = maps.float().flatten(1)[:, : 2 * count].contiguous()
        pairs = functional.normalize(pairs, dim=1) * math.sqrt(count)
        return torch.view_as_complex(pairs.reshape(len(images), count, 2))

    def decode(self, symbols: Tensor, size: Size) -> Tensor:
        """Images of `size`, in [0, 1], from received symbols."""
        shape = (self.maps, *(-(-side // self.stride) for side in size))
        numbers = torch.view_as_real(symbols).flatten(1)
        maps = functional.pad(numbers, (0, math.prod(shape) - numbers.shape[1]))
        with autocast(self.precision, symbols.device):
            logits = self.decoder(channels_last(maps.unflatten(1, shape)))
        return logits.float().sigmoid()[..., : size[0], : size[1]]


def _keep_variance(layer: nn.Conv2d | nn.ConvTranspose2d) -> None:
    """He's initialisation. PyTorch's own lets the picture fade beneath the biases."""
    inputs = layer.in_channels * 25 / (layer.stride[0] ** 2 if layer.transposed else 1)
    nn.init.normal_(layer.weight, std=math.sqrt(2 / (1 + _SLOPE**2) / inputs))
    if layer.bias is not None:
        nn.init.zeros_(layer.bias)
