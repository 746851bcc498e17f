"""The radio channel of one draw, as its users meet it and as they measure it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import ComplexArray, FloatArray, Symbols
from muascc.evaluation.statistics import Estimate, mean_estimate
from muascc.radio.cancellation import decoding_sinrs
from muascc.radio.estimation import true_channels

# An amplitude 120 dB under the noise.
_UNHEARD = 1e-6
_HALVINGS = 30
_BURSTS, _BURST_SYMBOLS = 50, 2000


@dataclass(frozen=True, eq=False)
class RadioChannel:
    """What one user receives, y = Σ_j g_j s_j + n, with noise of unit power.

    Attributes:
        gains: g_j = √p_j hᴴ w_j, (channels, users): one row for all pictures, or with a channel
            error one for each. Users of other slots have none.
        cancels: the users whose streams it first decodes and removes, in that order.
        curves: if it cancels, the packet error curves of those streams and then of its own.
    """

    user: int
    gains: ComplexArray
    rng: np.random.Generator
    cancels: Sequence[int] = ()
    curves: Sequence[Callable[[FloatArray], FloatArray]] = ()

    @classmethod
    def of(
        cls,
        user: int,
        estimate: ComplexArray,
        precoder: ComplexArray,
        channel_error: float,
        pictures: int,
        seed: Sequence[int],
    ) -> "RadioChannel":
        """`precoder` holds each beam times the root of its power."""
        own = estimate[None, :, user]
        if channel_error:
            # From a stream of their own, so that every scheme meets the same true channels.
            rng = np.random.default_rng([*seed, 1])
            own = true_channels(np.repeat(own, pictures, axis=0), channel_error, rng)
        return cls(user, own.conj() @ precoder, np.random.default_rng(seed))

    @cached_property
    def chain(self) -> FloatArray:
        """The SINRs of the streams that it decodes, its own last; (streams, channels)."""
        return decoding_sinrs(np.abs(self.gains.T) ** 2, [*self.cancels, self.user])

    @cached_property
    def sinrs(self) -> FloatArray:
        """At which its own code alone would lose as many packets as it does with its cancelling."""
        if not self.cancels:
            return self.chain[-1]
        pairs = zip(self.curves, self.chain, strict=True)
        lost = 1 - np.prod([1 - curve(sinrs.copy()) for curve, sinrs in pairs], axis=0)
        low, high = np.zeros(len(lost)), self.chain[-1]
        for _ in range(_HALVINGS):
            is_low = self.curves[-1]((low + high) / 2) >= lost
            low, high = np.where(is_low, ((low + high) / 2, high), (low, (low + high) / 2))
        return np.where(lost > 0, low, self.chain[-1])

    def pass_symbols(self, channel: int, own: Symbols, others: Callable[[int], Symbols]) -> Symbols:
        """`own` symbols as received and divided by their gain, which the receiver knows.

        Args:
            others: the symbols that another user is sent meanwhile.
        """
        gains = self.gains[channel].astype(np.complex64)
        parts = self.rng.standard_normal((*own.shape, 2), np.float32) * np.float32(0.5**0.5)
        rest = parts.view(np.complex64)[..., 0]
        for other in np.flatnonzero(np.abs(gains) > _UNHEARD).tolist():
            if other != self.user:
                rest += gains[other] * others(other)
        return own + rest / self.own_gain(channel)

    def own_gain(self, channel: int) -> np.complex64:
        """That of the user's own stream, which is never quite zero."""
        gain = np.complex64(self.gains[channel, self.user])
        return gain if abs(gain) > _UNHEARD else np.complex64(_UNHEARD)


def measure_sinrs(
    channels: ComplexArray,
    beams: ComplexArray,
    powers: FloatArray,
    rng: np.random.Generator,
    heard: ArrayLike = True,
) -> list[Estimate]:
    """Send x = Σ_j √p_j w_j s_j, and fit each y_i = h_iᴴ x + n_i to that user's own symbols s_i.

    It makes no use of the formula for the SINR.
    What the fit explains is signal, and the rest is interference and noise.

    Args:
        channels: (antennas, users), normalised to unit noise.
        beams: (antennas, users), unit columns.
        powers: (users,), in watts.
        heard: (users, users), whether a stream is in a receiver's slot, and is not removed there.
    """
    shape = (len(powers), _BURST_SYMBOLS)
    bursts = []
    for _ in range(_BURSTS):
        symbols = _gaussian(shape, rng)
        symbols /= np.sqrt(np.mean(np.abs(symbols) ** 2, axis=1, keepdims=True))
        reach = channels.conj().T @ (beams * np.sqrt(powers)) * np.asarray(heard)
        received = reach @ symbols + _gaussian(shape, rng)
        gains = np.mean(received * symbols.conj(), axis=1)
        rest = np.sum(np.abs(received - gains[:, None] * symbols) ** 2, axis=1)
        # The 2 and the last term take out the bias of having fitted the gain to noisy symbols.
        bursts.append(np.abs(gains) ** 2 * (_BURST_SYMBOLS - 2) / rest - 1 / _BURST_SYMBOLS)
    return [mean_estimate(column) for column in np.transpose(bursts)]


def _gaussian(shape: tuple[int, int], rng: np.random.Generator) -> ComplexArray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
