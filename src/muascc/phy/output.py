"""What a receiver gets from a channel, and the one rule by which it is equalised."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True, eq=False)
class ChannelOutput:
    """The received symbols y = gains · x + noise, with what the receiver knows of the channel.

    Attributes:
        symbols: y, in the shape of x, (batch, ...).
        gains: as the receiver estimates them. They broadcast against `symbols`.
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
        powers = self.gains.abs().square()
        received_powers = powers + self._noise_variances()
        mean_gains = _image_means(powers / received_powers).reshape(self._per_image)
        return self.symbols * (self.gains.conj() / (received_powers * mean_gains))

    def equalised_snr_db(self) -> Tensor:
        """The SNR of each image's `equalised` symbols, (batch,).

        Where an image has one gain, it is |h|² / (N₀ + σ²).
        """
        powers = self.gains.abs().square()
        noise_variances = self._noise_variances()
        signal_shares = _image_means(powers / (powers + noise_variances))
        noise_shares = _image_means(noise_variances / (powers + noise_variances))
        return 10 * (signal_shares / noise_shares).log10()

    @property
    def _per_image(self) -> tuple[int, ...]:
        return (-1,) + (1,) * (self.symbols.ndim - 1)

    def _noise_variances(self) -> Tensor:
        return 10 ** (-self.snr_db.reshape(self._per_image) / 10) + self.estimation_error


def _image_means(values: Tensor) -> Tensor:
    return values.reshape(len(values), -1).mean(dim=1)
