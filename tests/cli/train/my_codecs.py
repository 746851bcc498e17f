"""Codecs in CompressAI's style, as a user might write them, and some that are wrong."""

import numpy as np
import torch
from torch import nn


class Unary(nn.Module):
    """A linear transform of 8 × 8 blocks, in a unary code that can be read from any bits."""

    reads_damaged = True
    downsampling_factor = 8

    def __init__(self, channels=8):
        super().__init__()
        self.analysis = nn.Conv2d(3, channels, 8, 8)
        self.synthesis = nn.ConvTranspose2d(channels, 3, 8, 8)
        nn.init.zeros_(self.synthesis.weight)

    def forward(self, images):
        latents = self.analyse(images)
        rounded = latents + (latents.round() - latents).detach()
        return {
            "x_hat": self.synthesise(rounded),
            "likelihoods": {"y": 0.5 * 0.25 ** latents.abs()},
        }

    def analyse(self, images):
        return 4 * self.analysis(images - 0.5)

    def synthesise(self, latents):
        return self.synthesis(latents / 4) + 0.5

    def compress(self, images):
        latents = self.analyse(images).round().long()
        runs = (2 * latents.abs() - (latents > 0).long()).flatten().tolist()
        bits = [bit for run in runs for bit in [1] * run + [0]]
        half = len(bits) // 16 * 8
        strings = [[np.packbits(part).tobytes()] for part in (bits[:half], bits[half:])]
        return {"strings": strings, "shape": latents.shape}

    def decompress(self, strings, shape):
        bits = np.unpackbits(np.frombuffer(strings[0][0] + strings[1][0], np.uint8))
        runs = np.diff(np.flatnonzero(bits == 0), prepend=-1)[: shape.numel()] - 1
        latents = torch.zeros(shape.numel())
        latents[: len(runs)] = torch.tensor(np.where(runs % 2, (runs + 1) // 2, -runs // 2))
        return {"x_hat": self.synthesise(latents.view(shape))}

    def update(self):
        pass


class Cheating(Unary):
    def compress(self, images):
        self.images = images
        return super().compress(images)

    def decompress(self, strings, shape):
        return {"x_hat": self.images}


class WithoutLikelihoods(Unary):
    def forward(self, images):
        return {"x_hat": super().forward(images)["x_hat"]}


class FixedRate(Unary):
    def forward(self, images):
        return super().forward(images) | {"likelihoods": {"y": torch.full((9,), 0.5)}}


class Cropping(Unary):
    def synthesise(self, latents):
        return super().synthesise(latents)[..., 1:]


class BareBytes(Unary):
    def compress(self, images):
        return {"strings": [b"ab"], "shape": ()}
