"""Untrained DJSCC models that send a picture at a quarter of its side."""

import torch
from torch.nn.functional import avg_pool2d, interpolate


class Right(torch.nn.Module):
    """The reference. Its decoder is made for symbols of unit power."""

    def encode(self, images):
        small = avg_pool2d(images, 4) - 0.5
        return torch.complex(small[:, :, 0::2], small[:, :, 1::2])

    def decode(self, symbols, size):
        small = torch.stack([symbols.real, symbols.imag], dim=3).flatten(2, 3)
        return interpolate(0.5 + 0.25 * small, size, mode="bilinear")


class Tanh(Right):
    def decode(self, symbols, size):
        return 2 * super().decode(symbols, size) - 1


class Levels(Right):
    def decode(self, symbols, size):
        return 255 * super().decode(symbols, size)


class Diverged(Right):
    def decode(self, symbols, size):
        return super().decode(symbols, size) * float("nan")


class UnitPerReal(Right):
    """Right, but normalised to power 1 in each real part, so 2 in each symbol."""

    def encode(self, images):
        z = super().encode(images)
        return z * (2 / z.abs().square().mean((1, 2, 3), keepdim=True)).sqrt()

    def decode(self, symbols, size):
        return super().decode(symbols / 2**0.5, size)


class KnowsSnr(Right):
    def encode(self, images, snr_db):
        return super().encode(images)

    def decode(self, symbols, size, snr_db):
        return super().decode(symbols, size)


class Strided(Right):
    """Gives whole multiples of 8, as transposed convolutions do."""

    def encode(self, images):
        height, width = images.shape[2:]
        return super().encode(interpolate(images, (-(-height // 8) * 8, -(-width // 8) * 8)))

    def decode(self, symbols, size):
        return super().decode(symbols, (8 * symbols.shape[2], 4 * symbols.shape[3]))
