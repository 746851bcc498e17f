"""The radio channel of one draw, as its users meet it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from muascc.arrays import ComplexArray, FloatArray, Symbols
from muascc.radio.estimation import true_channels

# An amplitude 120 dB under the noise.
_UNHEARD = 1e-6


@dataclass(frozen=True, eq=False)
class Air:
    """What one user receives, y = Σ_j g_j s_j + n, with noise of unit power.

    Attributes:
        gains: g_j = √p_j hᴴ w_j, (channels, users): one row for all pictures, or with a channel
            error one for each.
    """

    user: int
    gains: ComplexArray
    rng: np.random.Generator

    @classmethod
    def of(
        cls,
        user: int,
        estimate: ComplexArray,
        precoder: ComplexArray,
        channel_error: float,
        pictures: int,
        seed: Sequence[int],
    ) -> "Air":
        """`precoder` holds each beam times the root of its power."""
        own = estimate[None, :, user]
        if channel_error:
            # From a stream of their own, so that every scheme meets the same true channels.
            rng = np.random.default_rng([*seed, 1])
            own = true_channels(np.repeat(own, pictures, axis=0), channel_error, rng)
        return cls(user, own.conj() @ precoder, np.random.default_rng(seed))

    @property
    def sinrs(self) -> FloatArray:
        powers = np.abs(self.gains) ** 2
        return powers[:, self.user] / (np.delete(powers, self.user, axis=1).sum(axis=1) + 1)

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
        gain = gains[self.user]
        return own + rest / (gain if abs(gain) > _UNHEARD else np.complex64(_UNHEARD))
