"""What a transmitter may send. Each takes complex symbols, (batch, ...), and keeps their shape."""

import math

import torch
from torch import Tensor, nn

from muascc.phy.base import check_complex
from muascc.validation import Number, OneOf

_TINY = 1e-20
_QAM_BITS = (1, 2, 4, 6, 8, 10)
# The gain before a constellation is sought within so many octaves of 1, in so many halvings.
_GAIN_OCTAVES = 8
_HALVINGS = 24


class UnitPower(nn.Module):
    """Scales each image's symbols to a mean power of 1. Every other constraint includes it."""

    def forward(self, symbols: Tensor) -> Tensor:
        check_complex(symbols)
        rows = symbols.reshape(len(symbols), -1)
        mean_powers = _powers(rows).mean(dim=1, keepdim=True)
        unit_rows = rows * mean_powers.clamp_min(_TINY).rsqrt()
        return self._restrict(unit_rows).reshape(symbols.shape)

    def _restrict(self, rows: Tensor) -> Tensor:
        return rows


class PeakPower(UnitPower):
    """Clips each symbol's power at `papr_db` above the mean, and keeps its phase.

    The symbols are amplified before they are clipped, so that their mean power stays 1.
    """

    def __init__(self, papr_db: float) -> None:
        super().__init__()
        self.papr_db = Number(0, 100).check("papr_db", papr_db)

    def _restrict(self, rows: Tensor) -> Tensor:
        peak = 10 ** (self.papr_db / 10)
        powers = _powers(rows).clamp_min(_TINY**0.5)
        count = rows.shape[1]
        # With the k strongest symbols at the peak, the rest need the power gain
        # (count − k peak) / their energy. The k that holds is the one whose gain is largest.
        energies_of_rest = powers.sort(dim=1).values.cumsum(dim=1).flip(1)
        energies_left = count - peak * torch.arange(count, device=rows.device)
        gains = (energies_left / energies_of_rest).amax(dim=1, keepdim=True)
        return rows * torch.minimum(gains, peak / powers).sqrt()


class Constellation(UnitPower):
    """Moves each symbol to the nearest point of BPSK, QPSK or a square QAM of unit mean power.

    An image's symbols are first scaled by the largest gain at which their points have a mean power
    of at most 1. The gradient is that of a soft assignment, the mean of the points c with the
    weights softmax(−2 |x − c|² / d²), where d is the distance between neighbours.
    """

    def __init__(self, bits_per_symbol: int) -> None:
        super().__init__()
        self.bits_per_symbol = OneOf(_QAM_BITS).check("bits_per_symbol", bits_per_symbol)
        self._axes = min(self.bits_per_symbol, 2)
        self._levels = 2 ** (self.bits_per_symbol // self._axes)
        self._spacing = math.sqrt(12 / (self._axes * (self._levels**2 - 1)))

    def _restrict(self, rows: Tensor) -> Tensor:
        values = torch.view_as_real(rows)[..., : self._axes]
        values = values * self._gains(values.detach())
        numbers = torch.arange(self._levels, device=rows.device)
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
        octaves = values.new_zeros(len(values), 1, 1)
        if self._levels == 2:
            return 2**octaves
        octaves -= _GAIN_OCTAVES
        for halving in range(_HALVINGS):
            higher = octaves + _GAIN_OCTAVES / 2**halving
            energies = self._nearest(values * 2**higher).square().sum(dim=(1, 2), keepdim=True)
            octaves = torch.where(energies <= values.shape[1], higher, octaves)
        return 2**octaves


def _powers(symbols: Tensor) -> Tensor:
    return symbols.real.square() + symbols.imag.square()
