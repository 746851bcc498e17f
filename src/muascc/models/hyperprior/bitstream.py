"""Real bitstreams, written with constriction's ANS coder from a codec's own priors.

CompressAI's decoder reads past its buffer on a damaged stream, so it is never used. Here any
bytes decode, to the same latents every time.

A stream is whole 32-bit words in reading order: the hyper-latents channel by channel, then the
latents from the widest prior to the narrowest. An error spoils what follows it, so the
latents that matter most come first.

A value beyond ±254 is sent in several symbols, so no latent is clipped. A stream's length and its
image's size are taken as known to the receiver, and are not counted. Both ends compute the priors
for one image at a time, in double precision, and quantise the scales, so a clean stream decodes to
the same latents in any batch.
"""

import copy
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from muascc.arrays import FloatArray, IntArray
from muascc.errors import InputError
from muascc.models.hyperprior.network import HYPER_STRIDE, Hyperprior, Size

# A symbol of this size says that what is left of the value follows, as a further symbol.
_ESCAPE = 255
_LARGEST_VALUE = 1 << 20
_SCALES = np.geomspace(0.11, 64, 64)
_SCALE_EDGES = np.sqrt(_SCALES[1:] * _SCALES[:-1])
# 0, -1, 1, -2, 2, ...: a stream that has run out yields the first symbol, which must be harmless.
_VALUES = np.array(sorted(range(-_ESCAPE, _ESCAPE + 1), key=abs))


# constriction's Categorical and AnsCoder.
Prior: TypeAlias = Any
Coder: TypeAlias = Any


def entropy_coders() -> Any:
    """The module `constriction.stream`, which cannot be installed everywhere."""
    try:
        import constriction
    except ImportError as error:
        raise InputError(
            "the paper's ladder needs the package constriction, which has no build for Arm Linux; "
            "use the variable-rate codec, as in experiment=best_quick or table=cub50_best"
        ) from error
    return constriction.stream


def _prior(probabilities: FloatArray) -> Prior:
    return entropy_coders().model.Categorical(probabilities + 1e-12, perfect=False)


def _integers(values: Tensor) -> IntArray:
    return values.nan_to_num().round().clamp(-_LARGEST_VALUE, _LARGEST_VALUE).long().cpu().numpy()


class StreamCoder:
    """Turns a codec's latents into bytes and back. Make a new one when the weights change."""

    def __init__(self, codec: Hyperprior) -> None:
        self._codec = codec
        # Both ends must agree on every prior to the last bit. They are computed one image at a
        # time, in double precision on the CPU, and the scales are then quantised.
        self._exact = copy.deepcopy(codec).cpu().double().requires_grad_(False)
        self._medians = self._exact.medians()
        likelihoods, _, _ = self._exact.entropy_bottleneck._likelihood(
            self._medians + torch.from_numpy(_VALUES)
        )
        self._hyper_priors = [_prior(row) for row in likelihoods[:, 0].abs().numpy()]
        distance = np.abs(_VALUES)
        self._priors = [
            _prior(ndtr((0.5 - distance) / scale) - ndtr((-0.5 - distance) / scale))
            for scale in _SCALES[::-1]
        ]

    @torch.no_grad()
    def encode(self, latents: Tensor) -> list[bytes]:
        """One stream for each of a batch of latents from `Hyperprior.analyse`."""
        return [self._encode_one(one) for one in latents]

    @torch.no_grad()
    def decode(self, streams: Sequence[bytes], size: Size) -> Tensor:
        """The rounded latents of images of `size`, whatever the streams hold."""
        latents = np.stack([self._decode_one(stream, size) for stream in streams])
        return torch.from_numpy(latents).float().to(self._codec.log_gain.device)

    def _groups(self, hyper_values: IntArray) -> list[IntArray]:
        """For each prior, the flat positions of the latents that it codes."""
        hyper_latents = torch.from_numpy(hyper_values) + self._medians
        scales = self._exact.scales(hyper_latents[None]).numpy().ravel()
        levels = (len(_SCALE_EDGES) - np.searchsorted(_SCALE_EDGES, scales)).astype(np.uint8)
        counts = np.bincount(levels, minlength=len(_SCALES))
        return np.split(np.argsort(levels, kind="stable"), counts.cumsum()[:-1])

    def _encode_one(self, latents: Tensor) -> bytes:
        hyper_latents = self._codec.hyper_analyse(latents[None].contiguous())[0]
        hyper_values = _integers(hyper_latents - self._codec.medians())
        values = _integers(latents).ravel()
        parts = [channel.ravel() for channel in hyper_values]
        parts += [values[group] for group in self._groups(hyper_values)]
        coder = entropy_coders().stack.AnsCoder()
        for part, prior in reversed([*zip(parts, self._hyper_priors + self._priors, strict=True)]):
            self._push(coder, part, prior)
        # Latents that are all zero need no words, but a link must have something to carry.
        return coder.get_compressed()[::-1].astype(">u4").tobytes() or bytes(4)

    def _decode_one(self, stream: bytes, size: Size) -> IntArray:
        words = np.frombuffer(stream + bytes(-len(stream) % 4), ">u4")
        # The coder refuses a first word of zero, which holds nothing.
        coder = entropy_coders().stack.AnsCoder(np.trim_zeros(words, "f")[::-1].astype(np.uint32))
        rows, columns = self._codec.hyper_size(size)
        hyper_values = np.stack([self._pop(coder, rows * columns, p) for p in self._hyper_priors])
        latents = np.empty((self._codec.M, rows * HYPER_STRIDE, columns * HYPER_STRIDE), np.int64)
        groups = self._groups(hyper_values.reshape(-1, rows, columns))
        for group, prior in zip(groups, self._priors, strict=True):
            latents.flat[group] = self._pop(coder, len(group), prior)
        return latents

    def _push(self, coder: Coder, values: IntArray, prior: Prior) -> None:
        """Put `values` on the stack. What is left of large ones goes under the widest prior."""
        rounds = []
        while len(values):
            clipped = values.clip(-_ESCAPE, _ESCAPE)
            rounds.append(((2 * np.abs(clipped) - (clipped < 0)).astype(np.int32), prior))
            values, prior = (values - clipped)[np.abs(clipped) == _ESCAPE], self._priors[0]
        for symbols, its_prior in reversed(rounds):
            coder.encode_reverse(symbols, its_prior)

    def _pop(self, coder: Coder, count: int, prior: Prior) -> IntArray:
        """Undo `_push`. Each escape uses up bits, so this ends on any stream."""
        values, unfinished = np.zeros(count, np.int64), np.arange(count)
        while len(unfinished):
            read = _VALUES[coder.decode(prior, len(unfinished))]
            values[unfinished] += read
            unfinished, prior = unfinished[np.abs(read) == _ESCAPE], self._priors[0]
        return values
