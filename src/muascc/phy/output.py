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
        per_image = (-1,) + (1,) * (self.symbols.ndim - 1)
        noise_variance = 10 ** (-self.snr_db.reshape(per_image) / 10) + self.estimation_error
        powers = self.gains.abs().square()
        received_powers = powers + noise_variance
        symbol_gains = powers / received_powers
        mean_gains = symbol_gains.reshape(len(symbol_gains), -1).mean(dim=1).reshape(per_image)
        return self.symbols * (self.gains.conj() / (received_powers * mean_gains))
