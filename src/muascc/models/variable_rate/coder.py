"""Latents to bytes and back, under the exact prior."""

import numpy as np

from muascc.arrays import FloatArray, IntArray
from muascc.models.entropy.range_coder import LARGEST_SYMBOL, RangeDecoder, RangeEncoder
from muascc.models.entropy.tables import SHIFTS
from muascc.models.variable_rate.exact_prior import ExactPrior, Prediction, Rate
from muascc.models.variable_rate.network import VariableRate

# In the last group, each bit that a 1 costs more than a 0, beyond the free ones, moves the point
# from which values round away from zero by so many steps. The other groups guide the passes after
# them, and do best with plain rounding. Chosen on validation images; the receiver knows none of it.
_STEPS_PER_BIT, _FREE_BITS, _WIDEST_DEAD_ZONE = 0.04, 2, 0.45


def dead_zones(tables: IntArray) -> FloatArray:
    """For each level, how far past the middle a value must be to round away from zero."""
    zeros, minus_ones, ones = np.diff(tables[:, :4]).T
    extra_bits = np.where(SHIFTS == 0, np.log2(2 * zeros / (minus_ones + ones)), 0)
    return (_STEPS_PER_BIT * (extra_bits - _FREE_BITS)).clip(0, _WIDEST_DEAD_ZONE)


class LatentCoder:
    """Writes each pass channel by channel, so that what matters most comes first."""

    def __init__(self, network: VariableRate) -> None:
        self._exact, self._quick = ExactPrior(network), ExactPrior(network, np.float32)
        self._tables = network.tables.cpu().numpy().astype(np.int64)
        self._dead_zones = dead_zones(self._tables)

    def encode(
        self,
        latents: FloatArray,
        rate: Rate,
        exact: bool = True,
        log: list[tuple[IntArray, IntArray]] | None = None,
    ) -> bytes:
        """Round and write latents as the analysis gives them.

        Args:
            exact: if not, the stream has about the right length, and cannot be decoded.
            log: gets each pass's symbols and levels.
        """
        gains, encoder = self._exact.gains(rate).astype(np.float32), RangeEncoder(self._tables)
        flat = latents.reshape(-1, len(gains))

        def rounded(known: Prediction) -> IntArray:
            offsets = (
                flat[known.places, known.channels] * gains[known.channels] - known.means
            ) / known.steps
            zones = self._dead_zones[known.levels] if known.channels.stop == len(gains) else 0
            sizes = np.fmin(np.abs(offsets) + (0.5 - zones), LARGEST_SYMBOL)
            symbols = np.copysign(sizes, offsets).astype(np.int64)
            written = symbols.T.ravel(), known.levels.T.ravel()
            encoder.write(*written)
            if log is not None:
                log.append(written)
            return symbols

        prior = self._exact if exact else self._quick
        prior.run(latents.shape[:2], rate, rounded)  # type: ignore[arg-type]
        return encoder.finish()

    def decode(self, data: bytes, shape: tuple[int, int], rate: Rate) -> FloatArray:
        """The latents in any bytes. Those that they do not reach take their predicted means."""
        decoder = RangeDecoder(self._tables, data)

        def read(known: Prediction) -> IntArray:
            return decoder.read(known.levels.T.ravel())[0].reshape(known.levels.T.shape).T

        latents = self._exact.run(shape, rate, read)
        latents /= self._exact.gains(rate).astype(np.float32)
        return latents
