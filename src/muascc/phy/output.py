"""What a receiver gets from a channel, and the one rule by which it is equalised."""

from dataclasses import dataclass

from torch import Tensor

from muascc.errors import InputError

# It keeps an image whose gains are all 0 from becoming NaN.
_LEAST_MEAN_GAIN = 1e-36


@dataclass(frozen=True, eq=False)
class ChannelOutput:
    """The received symbols y = gains · x + noise, with what the receiver knows of the channel.

    Attributes:
        symbols: y, in the shape of x, (batch, ...).
        gains: as the receiver estimates them. They broadcast against `symbols`, except that a user
            of a downlink with several antennas has (batch, antennas, symbols or 1).
        snr_db: each image's mean SNR, (batch,). The noise has the variance N₀ = 10^(−snr_db/10).
        estimation_error: the variance σ² of the gains' error. The part of the signal that the
            estimate misses adds σ² to the noise.
    """

    symbols: Tensor
    gains: Tensor
    snr_db: Tensor
    estimation_error: float = 0.0

    def equalised(self) -> Tensor:
        """The symbols behind an MMSE equaliser, scaled to a mean gain of 1 in each image.

        With the weights w = h* / (|h|² + N₀ + σ²), they are w y / mean(w h). Where an image has
        one gain that is y / h, and so with white noise alone it is y. Where its symbols have
        different gains, those in a deep fade are attenuated, so their noise stays bounded.
        """
        scales = self._mean_gains().reciprocal().reshape(self._per_image)
        weights = self.gains.conj() * self._received_powers().reciprocal()
        return self.symbols * (weights * scales)

    def equalised_snr_db(self) -> Tensor:
        """The SNR of each image's `equalised` symbols, (batch,).

        Where an image has one gain, it is |h|² / (N₀ + σ²).
        """
        signal_shares = self._mean_gains()
        noise_shares = _image_means(self._noise_variances() / self._received_powers())
        return 10 * (signal_shares / noise_shares).log10()

    @property
    def _per_image(self) -> tuple[int, ...]:
        return (-1,) + (1,) * (self.symbols.ndim - 1)

    def _mean_gains(self) -> Tensor:
        """mean(w h), for each image."""
        if self.gains.ndim > self.symbols.ndim:
            raise InputError(
                "what several antennas sent cannot be equalised, since its gain depends on the "
                "sender's beam; use the symbols and the gains as they are"
            )
        shares = self.gains.abs().square() / self._received_powers()
        return _image_means(shares).clamp_min(_LEAST_MEAN_GAIN)

    def _received_powers(self) -> Tensor:
        return self.gains.abs().square() + self._noise_variances()

    def _noise_variances(self) -> Tensor:
        return 10 ** (-self.snr_db.reshape(self._per_image) / 10) + self.estimation_error


def shaped_like(symbols: Tensor, values: Tensor) -> Tensor:
    """From (batch, 1), or one value for each symbol, to a shape that broadcasts against them."""
    if values.shape[1] == 1:
        return values.reshape(-1, *[1] * (symbols.ndim - 1))
    return values.reshape(-1, *symbols.shape[1:])


def _image_means(values: Tensor) -> Tensor:
    return values.reshape(len(values), -1).mean(dim=1)
