"""Two DJSCC networks that send a near and a far user an image each, from one antenna.

Train them as `muascc-train model=my_broadcast.Superposition channel=downlink`; the gallery has the
whole comparison. Each patch of 4 × 4 pixels gets 8 symbols, a bandwidth ratio of 1/6.
"""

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


class Superposition(nn.Module):
    """The users' symbols are added. Each learns its amplitude in every one of the channel uses.

    At first the first user is strong in `first_uses` of the 8, and the second in the others.
    """

    overlap = 0.2  # a user's first amplitude in the other's channel uses

    def __init__(self, width=32, first_uses=4):
        super().__init__()
        self.encoders = nn.ModuleList(layers(48, width, 16) for _ in range(2))
        self.decoders = nn.ModuleList(layers(16, width, 48) for _ in range(2))
        is_first = (torch.arange(8) < first_uses).repeat(2)  # real parts, then imaginary parts
        start = torch.where(torch.stack([is_first, ~is_first]), 1.0, self.overlap)
        self.register_buffer("is_used", start > 0)
        self.amplitudes = nn.ParameterList(map(torch.clone, start))  # muascc limits the total power
        self.receive_weights = nn.ParameterList(map(torch.clone, start))

    def encode(self, images):
        values = 0
        for user, encoder in enumerate(self.encoders):
            patches = pixel_unshuffle(4 * (images[:, user] - 0.5), 4)
            amplitudes = self.amplitudes[user] * self.is_used[user]
            values = values + amplitudes[:, None, None] * encoder(patches)
        return torch.complex(*values.chunk(2, dim=1)).reshape(len(images), 1, -1)

    def decode(self, symbols, size, user):
        heard = symbols.reshape(-1, 8, size[0] // 4, size[1] // 4)
        values = torch.cat([heard.real, heard.imag], dim=1)
        weights = self.receive_weights[user] * self.is_used[user]
        patches = self.decoders[user](weights[:, None, None] * values)
        return pixel_shuffle(patches, 4) / 4 + 0.5


class TimeSharing(Superposition):
    """The same network, but each user keeps to its own channel uses. It still learns its power."""

    overlap = 0.0
