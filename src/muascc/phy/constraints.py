"""What a transmitter may send. Each takes complex symbols, (batch, ...), and keeps their shape."""

import math

import torch
from torch import Tensor, nn

from muascc.errors import InputError
from muascc.phy.base import arguments_text, check_complex
from muascc.validation import Number, OneOf, Whole

# Symbols below this power count as zeros, before and after they are scaled to unit power.
_SILENT_BEFORE = 1e-24
_SILENT_AFTER = 1e-12
_QAM_BITS = (1, 2, 4, 6, 8, 10)
# The gain before a constellation is sought within so many octaves of 1, in so many halvings.
_GAIN_OCTAVES = 2
_HALVINGS = 20
# That gain rises by this share along an image, so that equal symbols do not all move at once.
_GAIN_TILT = 1e-3


class UnitPower(nn.Module):
    """Scales each image's symbols to a mean power of 1. Every other constraint includes it.

    An image of zeros stays as it is, and so does its gradient.
    """

    def forward(self, symbols: Tensor) -> Tensor:
        check_complex(symbols)
        if symbols.ndim == 1:
            raise InputError(
                "a constraint holds for each image, and takes the shape (batch, ...); "
                "give the symbols of one image as symbols[None]"
            )
        rows = symbols.flatten(1)
        mean_powers = _powers(rows).mean(dim=1, keepdim=True)
        scales = torch.where(mean_powers > _SILENT_BEFORE, mean_powers, 1).rsqrt()
        return self._restrict(rows * scales).reshape(symbols.shape)

    def extra_repr(self) -> str:
        return arguments_text(self)

    def _restrict(self, rows: Tensor) -> Tensor:
        return rows


class PeakPower(UnitPower):
    """Clips each symbol's power at `papr_db` above the mean, and keeps its phase.

    The symbols are amplified before they are clipped, so that their mean power stays 1. It is less
    only where so many are 0 that all the others are at the peak.
    """

    def __init__(self, papr_db: float) -> None:
        super().__init__()
        self.papr_db = Number(0, 100).check("papr_db", papr_db)

    def _restrict(self, rows: Tensor) -> Tensor:
        peak = 10 ** (self.papr_db / 10)
        powers = _powers(rows)
        count = rows.shape[1]
        # With the k strongest symbols at the peak, the rest need the power gain
        # (count − k peak) / their energy. The k that holds is the one whose gain is largest.
        energies_of_rest = powers.sort(dim=1).values.cumsum(dim=1).flip(1)
        # No gain can raise a rest of zeros, so such a k is ruled out.
        energies_of_rest = torch.where(energies_of_rest > _SILENT_AFTER, energies_of_rest, math.inf)
        energies_left = count - peak * torch.arange(count, dtype=powers.dtype, device=rows.device)
        gains = (energies_left / energies_of_rest).amax(dim=1, keepdim=True).clamp_min(1)
        shares_of_peak = gains * powers / peak
        return rows * (gains / shares_of_peak.clamp_min(1)).sqrt()


class Constellation(UnitPower):
    """Moves each symbol to the nearest point of BPSK, QPSK or a square QAM of unit mean power.

    An image's symbols are first scaled by the largest gain, up to 4, at which their points have a
    mean power of at most 1. The gradient is that of a soft assignment, the mean of the points c
    with the weights softmax(−2 |x − c|² / d²), where d is the distance between neighbours.
    """

    def __init__(self, bits_per_symbol: int) -> None:
        super().__init__()
        bits = Whole(1).check("bits_per_symbol", bits_per_symbol)
        self.bits_per_symbol = OneOf(_QAM_BITS).check("bits_per_symbol", bits)
        self._axes = min(self.bits_per_symbol, 2)
        self._levels = 2 ** (self.bits_per_symbol // self._axes)
        self._spacing = math.sqrt(12 / (self._axes * (self._levels**2 - 1)))

    def _restrict(self, rows: Tensor) -> Tensor:
        values = torch.view_as_real(rows)[..., : self._axes]
        if self._levels > 2:
            values = values * self._gains(values.detach())
        numbers = torch.arange(self._levels, dtype=values.dtype, device=rows.device)
        levels = self._spacing * (numbers - (self._levels - 1) / 2)
        weights = (-2 * ((values[..., None] - levels) / self._spacing).square()).softmax(dim=-1)
        soft = (weights * levels).sum(dim=-1)
        points = self._nearest(values.detach()) + (soft - soft.detach())
        return torch.view_as_complex(nn.functional.pad(points, (0, 2 - self._axes)).contiguous())

    def _nearest(self, values: Tensor) -> Tensor:
        half = self._levels // 2
        return self._spacing * ((values / self._spacing).floor().clamp(-half, half - 1) + 0.5)

    def _gains(self, values: Tensor) -> Tensor:
        """By bisection, since the points' power never falls as the gain rises."""
        count = values.shape[1]
        tilt = 1 + _GAIN_TILT / count * torch.arange(count, device=values.device)[:, None]
        octaves = values.new_full((len(values), 1, 1), -_GAIN_OCTAVES)
        for halving in range(_HALVINGS):
            higher = octaves + _GAIN_OCTAVES / 2**halving
            points = self._nearest(values * (tilt * higher.exp2()))
            energies = points.square().sum(dim=(1, 2), keepdim=True)
            octaves = torch.where(energies <= count, higher, octaves)
        return tilt * octaves.exp2()


def _powers(symbols: Tensor) -> Tensor:
    return symbols.real.square() + symbols.imag.square()
