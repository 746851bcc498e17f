"""A DJSCC network to train with `muascc-train model=my_network.MyNetwork`. Its stride is 4."""

import torch
from torch import nn
from torch.nn.functional import pixel_shuffle, pixel_unshuffle, silu


class GatedBlock(nn.Module):
    def __init__(self, width):
        super().__init__()
        self.values = nn.Conv2d(width, width, 1)
        self.gate = nn.Conv2d(width, width, 3, padding=1)

    def forward(self, features):
        return features + self.values(features) * silu(self.gate(features))


def layers(inputs, width, outputs):
    first = nn.Conv2d(inputs, width, 3, padding=1)
    last = nn.Conv2d(width, outputs, 3, padding=1)
    return nn.Sequential(first, GatedBlock(width), GatedBlock(width), last)


class MyNetwork(nn.Module):
    def __init__(self, bandwidth_ratio=1 / 6, width=48):
        super().__init__()
        symbols = round(48 * bandwidth_ratio)  # for each patch of 4 × 4 pixels, or 48 values
        self.encoder = layers(48, width, 2 * symbols)
        self.decoder = layers(2 * symbols, width, 48)

    def encode(self, images):
        patches = pixel_unshuffle(4 * (images - 0.5), 4)  # with about unit variance
        real, imaginary = self.encoder(patches).chunk(2, dim=1)
        return torch.complex(real, imaginary)

    def decode(self, symbols, size):
        patches = self.decoder(torch.cat([symbols.real, symbols.imag], dim=1))
        return pixel_shuffle(patches, 4) / 4 + 0.5
