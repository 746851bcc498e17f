"""`effort`: the sender tunes the latents to its picture, through a rounding that slowly hardens.

The soft rounding is that of Agustsson and Theis, "Universally Quantized Neural Compression"
(2020). The rate code stays, and λ is steered so that the stream keeps its length.
"""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from muascc.arrays import FloatArray
from muascc.models.metrics import ms_ssim
from muascc.models.variable_rate.header import rate_of
from muascc.models.variable_rate.layers import knot_weights
from muascc.models.variable_rate.network import VariableRate, distortion, trade_off

_FIRST_STEPS, _CHECKS = 40, 10
_HOT, _COLD = 0.4, 0.2
# In quantiser steps. Without noise the search fits the soft rounding, and not the real one.
_NOISE_WIDTH = 0.55
# In quantiser steps, at `_FIRST_STEPS`. A longer search takes smaller ones.
_LEARNING_RATE = 0.035
_LEAST_FILL = 0.97


def refine(
    network: VariableRate,
    encode: Callable[[FloatArray], bytes],
    decode: Callable[[bytes], FloatArray],
    image: Tensor,
    code: int,
    data: bytes,
    room: int,
    effort: int,
) -> bytes:
    """The best stream that is found, which is `data` itself if none beats it.

    Args:
        encode, decode: from latents to a stream at this rate code, and back.
    """
    rate, steps = rate_of(code), _FIRST_STEPS << (effort - 1)
    if rate.log_coarseness:
        return data  # The network's own prior does not reach beyond the trained rates.
    rates = torch.tensor([rate.trained], device=image.device)
    start, gains = network.analyse(image, rates), network.log_gain(knot_weights(rates)).exp()
    shift = torch.zeros_like(start, requires_grad=True)
    optimizer = torch.optim.Adam([shift], _LEARNING_RATE * math.sqrt(_FIRST_STEPS / steps))
    generator, weight = torch.Generator().manual_seed(0), float(trade_off(rates))

    def real_cost(stream: bytes) -> float:
        return distortion_of(network, decode(stream), code, image)

    best = real_cost(data), data
    for step in range(1, steps + 1):
        temperature = _HOT * (_COLD / _HOT) ** (step / steps)
        with torch.enable_grad():
            rounding = partial(_soft_round, temperature=temperature, generator=generator)
            pictures, bits = network.transmit(start + shift / gains, rates, rounding)
            optimizer.zero_grad()
            (bits / image[0, 0].numel() + weight * _cost(pictures, image)).backward()
        optimizer.step()
        if step % (steps // _CHECKS) == 0:
            latents = (start + shift.detach() / gains)[0].permute(1, 2, 0).contiguous()
            stream = encode(latents.cpu().numpy())
            weight *= min(max(1.005 * room / len(stream), 0.8), 1.25) ** 3
            if len(stream) >= min(_LEAST_FILL * room, len(data)):
                best = min(best, (real_cost(stream[:room]), stream[:room]))
    return best[1]


def distortion_of(network: VariableRate, latents: FloatArray, code: int, image: Tensor) -> float:
    """The training's distortion between `image` and what decoded latents give at a rate code."""
    rates = torch.tensor([rate_of(code).trained], device=image.device)
    maps = torch.from_numpy(latents).permute(2, 0, 1)[None].to(image)
    return float(_cost(network.synthesise(maps, rates), image))


def _cost(pictures: Tensor, image: Tensor) -> Tensor:
    return distortion(ms_ssim(pictures, image), pictures, image)


def _soft_round(values: Tensor, temperature: float, generator: torch.Generator) -> Tensor:
    """Between the two nearest whole numbers; the colder, the more surely at the nearer."""

    def pulled(values: Tensor) -> Tensor:
        middle = values.detach().floor() + 0.5
        return middle + 0.5 * ((values - middle) / temperature).tanh() / math.tanh(
            0.5 / temperature
        )

    noise = torch.rand(values.shape, generator=generator).to(values.device) - 0.5
    return pulled(pulled(values) + _NOISE_WIDTH * noise)
