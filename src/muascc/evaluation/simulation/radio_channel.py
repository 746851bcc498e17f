"""The radio channel of one draw, as its users meet it and as they measure it.

To measure SINRs, independently of the images, 100,000 Gaussian symbols for each user are weighted
by their beams and powers, added, passed through the channel and given unit noise. Each receiver
fits its own symbols to what it hears; the power explained over the power left is its measured SINR.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import ComplexArray, FloatArray, IntArray, Symbols
from muascc.evaluation.statistics import Estimate, mean_estimate
from muascc.radio.beamforming import adjoint, precoder_of
from muascc.radio.combining import in_order
from muascc.radio.effective import effective_sinr
from muascc.radio.estimation import true_channels

# An amplitude 120 dB under the noise.
_UNHEARD = 1e-6
_HALVINGS = 30
# How many bursts measure an SINR, and their symbols: on a flat channel, and in each subband.
_BURSTS, _SHORT_BURSTS = (50, 2000), (20, 1000)


@dataclass(frozen=True, eq=False)
class RadioChannel:
    """What one user receives, y = Σ_j g_j s_j + n, with noise of unit power at each antenna.

    Its symbols take its subbands in turn.

    Attributes:
        gains: g_j = √p_j hᴴ w_j, (channels, subbands, receive antennas, users): one channel for all
            pictures, or with a channel error one for each. Users of other slots have none.
        cancels: the users whose streams it first decodes and removes, in that order.
        curves: if it cancels, the packet error curves of those streams and then of its own.
        modulations: of the same streams, if there are several subbands.
    """

    user: int
    gains: ComplexArray
    rng: np.random.Generator
    cancels: Sequence[int] = ()
    curves: Sequence[Callable[[FloatArray], FloatArray]] = ()
    modulations: Sequence[int] = ()

    @classmethod
    def of(
        cls,
        user: int,
        estimate: ComplexArray,
        precoder: ComplexArray,
        channel_error: float,
        error_basis: ComplexArray | None,
        pictures: int,
        seed: Sequence[int],
    ) -> "RadioChannel":
        """On the subbands in which the user has power.

        Args:
            estimate: (subbands, antennas, users, receive antennas).
            precoder: (subbands, antennas, users), each beam times the root of its power.
        """
        own = estimate[None, :, :, user]
        if channel_error:
            # From a stream of their own, so that every scheme meets the same true channels.
            rng = np.random.default_rng([*seed, 1])
            own = true_channels(np.repeat(own, pictures, axis=0), channel_error, error_basis, rng)
        used = precoder[..., user].any(axis=1)
        gains = (adjoint(own) @ precoder)[:, interleaved(used if used.any() else ~used)]
        return cls(user, gains, np.random.default_rng(seed))

    @property
    def subbands(self) -> int:
        return self.gains.shape[1]

    @cached_property
    def stages(self) -> tuple[FloatArray, ComplexArray]:
        """The SINRs and the combiners of the streams that it decodes, its own last."""
        return in_order(self.gains, [*self.cancels, self.user])

    @cached_property
    def chain(self) -> FloatArray:
        """Those streams' effective SINRs, (streams, channels)."""
        if self.subbands == 1:
            return self.stages[0][..., 0]
        return np.array(list(map(effective_sinr, self.stages[0], self.modulations)))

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


class Reception:
    """Some of a user's symbols at its antennas, from which it takes one stream after another.

    Args:
        row: the number of the channel.
        first: how many symbols came before `own`.
        others: the symbols that another user is sent meanwhile.
    """

    def __init__(
        self,
        channel: RadioChannel,
        row: int,
        first: int,
        own: Symbols,
        others: Callable[[int], Symbols],
    ) -> None:
        self._channel, self._row, self._own = channel, row, own
        self._gains = channel.gains[row].astype(np.complex64)
        self._subbands: IntArray | int = 0
        if channel.subbands > 1:
            self._subbands = (first + np.arange(own.size).reshape(own.shape)) % channel.subbands
        shape = (*own.shape, self._gains.shape[1], 2)
        parts = channel.rng.standard_normal(shape, np.float32) * np.float32(0.5**0.5)
        self._rest = parts.view(np.complex64)[..., 0]
        for other in np.flatnonzero(np.abs(self._gains).max(axis=(0, 1)) > _UNHEARD).tolist():
            if other != channel.user:
                self._rest += self._at_antennas(other, others(other))

    def stream(self, user: int) -> tuple[Symbols, FloatArray]:
        """Its symbols, combined and divided by their gain, and the SINR of each or of all."""
        channel = self._channel
        place = [*channel.cancels, channel.user].index(user)
        sinrs, combiners = (each[place, self._row] for each in channel.stages)
        combiners = combiners.conj().astype(np.complex64)
        gains = (combiners * self._gains[..., user]).sum(axis=1)
        gains = np.where(np.abs(gains) > _UNHEARD, gains, np.complex64(_UNHEARD))
        is_own = user == channel.user
        heard = self._rest if is_own else self._rest + self._at_antennas(channel.user, self._own)
        heard = (
            heard[..., 0] if heard.shape[-1] == 1 else (heard * combiners[self._subbands]).sum(-1)
        )
        symbols = heard / gains[self._subbands]
        return (self._own + symbols if is_own else symbols), np.maximum(sinrs, 1e-12)[
            self._subbands
        ]

    def remove(self, user: int, symbols: Symbols) -> None:
        """Subtract what the receiver takes that user's symbols to be."""
        self._rest -= self._at_antennas(user, symbols)

    def _at_antennas(self, user: int, symbols: Symbols) -> Symbols:
        return self._gains[self._subbands, :, user] * symbols[..., None]


def interleaved(used: np.ndarray) -> IntArray:
    """The subbands of a mask in a mixed order, so that a short packet meets a fair lot."""
    return np.random.default_rng(0).permutation(np.flatnonzero(used))


def measure_sinrs(
    channels: ComplexArray,
    beams: ComplexArray,
    powers: FloatArray,
    rng: np.random.Generator,
    heard: ArrayLike = True,
    modulations: Sequence[int] = (),
) -> list[Estimate]:
    """Send x = Σ_j √p_j w_j s_j, and fit each y_i = h_iᴴ x + n_i to that user's own symbols s_i.

    It makes no use of the formula for the SINR.
    What the fit explains is signal, and the rest is interference and noise.

    Args:
        channels: (antennas, users), normalised to unit noise.
        beams: (antennas, users), unit columns.
        powers: (users,), in watts. All three may lead with subbands.
        heard: (users, users), whether a stream is in a receiver's slot, and is not removed there.
        modulations: each user's, for the effective SINR of several subbands.
    """
    reach = adjoint(channels) @ precoder_of(beams, powers) * np.asarray(heard)
    reach, used = reach.reshape(-1, *reach.shape[-2:]), np.atleast_2d(powers).T > 0
    count, length = _BURSTS if len(reach) == 1 else _SHORT_BURSTS
    shape, bursts = (*reach.shape[:2], length), []
    for _ in range(count):
        symbols = _gaussian(shape, rng)
        symbols /= np.sqrt(np.mean(np.abs(symbols) ** 2, axis=2, keepdims=True))
        received = reach @ symbols + _gaussian(shape, rng)
        gains = np.mean(received * symbols.conj(), axis=2)
        rest = np.sum(np.abs(received - gains[..., None] * symbols) ** 2, axis=2)
        # The 2 and the last term take out the bias of having fitted the gain to noisy symbols.
        sinrs = np.abs(gains) ** 2 * (length - 2) / rest - 1 / length
        each = map(effective_sinr, np.maximum(sinrs.T, 0), modulations, used)
        bursts.append(sinrs[0] if len(reach) == 1 else list(each))
    return [mean_estimate(column) for column in np.transpose(bursts)]


def _gaussian(shape: tuple[int, ...], rng: np.random.Generator) -> ComplexArray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
