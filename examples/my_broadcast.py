"""Two DJSCC networks that send a near and a far user an image each, from one antenna or several.

Train them as `muascc-train model=my_broadcast.Superposition channel=downlink`; the gallery has the
whole comparison. Each patch of 4 × 4 pixels gets 4 symbols, a bandwidth ratio of 1/12.
"""

import torch
from torch import nn
from torch.nn.functional import normalize, pixel_shuffle, pixel_unshuffle, rms_norm, silu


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
    """The users' symbols are added, each on its beam.

    A user learns its amplitude in each of the 4 channel uses. It starts strongest in 2 of them.
    """

    overlap = 0.5  # a user's first amplitude in the other's channel uses
    regulariser = 0.03  # where the beams start: 0 is zero forcing, and ∞ is maximum ratio

    def __init__(self, width=32):
        super().__init__()
        self.encoders = nn.ModuleList(layers(48, width, 8) for _ in range(2))
        self.decoders = nn.ModuleList(layers(8, width, 48) for _ in range(2))
        is_first = (torch.arange(4) < 2).repeat(2)  # real parts, then imaginary parts
        start = torch.where(torch.stack([is_first, ~is_first]), 1.0, self.overlap)
        self.register_buffer("is_used", start > 0)
        self.amplitudes = nn.ParameterList(map(torch.clone, start))  # muascc limits the total power
        self.log_regulariser = nn.Parameter(torch.tensor([self.regulariser]).log())

    def encode(self, images, gains):
        streams = []
        for user, encoder in enumerate(self.encoders):
            patches = pixel_unshuffle(4 * (images[:, user] - 0.5), 4)
            amplitudes = self.amplitudes[user] * self.is_used[user]
            values = amplitudes[:, None, None] * encoder(patches)
            streams.append(torch.complex(*values.chunk(2, dim=1)).flatten(1))
        return self.beams(gains[..., 0]) @ torch.stack(streams, dim=1)

    def beams(self, channels):
        """Regularised zero forcing, from (batch, users, antennas) to (batch, antennas, users)."""
        identity = torch.eye(2, device=channels.device)
        gram = channels @ channels.mH + self.log_regulariser.exp() * identity
        return normalize(channels.mH @ gram.inverse(), dim=1)

    def decode(self, symbols, size, user, gains):
        # Naming `gains` gives the symbols as they were received. The beam has set their phase.
        heard = symbols.reshape(-1, 4, size[0] // 4, size[1] // 4)
        values = self.is_used[user, :, None, None] * torch.cat([heard.real, heard.imag], dim=1)
        patches = self.decoders[user](rms_norm(values, values.shape[1:]) / 2)
        return pixel_shuffle(patches, 4) / 4 + 0.5


class TimeSharing(Superposition):
    """The same network, but each user keeps to its own channel uses. It still learns its power."""

    overlap = 0.0
    regulariser = 100.0  # Nothing interferes, so maximum ratio is best.
