"""Latents to bytes and back, under the exact prior."""

from collections.abc import Iterator

import numpy as np

from muascc.arrays import FloatArray, IntArray
from muascc.models.entropy.range_coder import LARGEST_SYMBOL, RangeDecoder, RangeEncoder
from muascc.models.entropy.tables import SHIFTS
from muascc.models.variable_rate.cells import Cells, Guides, blurs, slopes
from muascc.models.variable_rate.exact_prior import ExactPrior, Prediction, Rate, exact_log2
from muascc.models.variable_rate.header import Drift
from muascc.models.variable_rate.network import VariableRate

# In the last group, each bit that a 1 costs more than a 0, beyond the free ones, moves the point
# from which values round away from zero by so many steps. The other groups guide the passes after
# them, and do best with plain rounding. Chosen on validation images. The receiver of a
# layered stream takes the cells' edges from them, so they are part of that format.
_STEPS_PER_BIT, _FREE_BITS, _WIDEST_DEAD_ZONE = 0.04, 2, 0.45
# Bounds the memory of the symbols' own tables.
_SYMBOLS_AT_ONCE = 8192


def dead_zones(tables: IntArray) -> FloatArray:
    """For each level, how far past the middle a value must be to round away from zero."""
    zeros, minus_ones, ones = np.diff(tables[:, :4]).T
    extra_bits = np.where(SHIFTS == 0, exact_log2(2 * zeros / (minus_ones + ones)), 0)
    return (_STEPS_PER_BIT * (extra_bits - _FREE_BITS)).clip(0, _WIDEST_DEAD_ZONE)


class LatentCoder:
    """Writes each pass channel by channel, so that what matters most comes first.

    Attributes:
        spread: the typical size of each channel's latents.
    """

    def __init__(self, network: VariableRate) -> None:
        self._exact, self._quick = ExactPrior(network), ExactPrior(network, np.float32)
        self._tables = network.tables.cpu().numpy().astype(np.int64)
        self._dead_zones = dead_zones(self._tables)
        self.spread = self._exact.spread

    def encode(
        self,
        latents: FloatArray,
        rate: Rate,
        exact: bool = True,
        log: list[tuple[IntArray, IntArray]] | None = None,
        earlier: tuple[Cells, Drift] | None = None,
    ) -> bytes:
        """Round and write latents as the analysis gives them.

        Args:
            exact: if not, the stream has about the right length, and cannot be decoded.
            log: gets each pass's symbols and levels.
            earlier: what the layers before this one left, and how the latents have moved since.
        """
        gains, encoder = self._exact.gains(rate).astype(np.float32), RangeEncoder(self._tables)
        flat = latents.reshape(-1, len(gains))

        def rounded(known: Prediction) -> IntArray:
            offsets = (
                flat[known.places, known.channels] * gains[known.channels] - known.means
            ) / known.steps
            sizes = np.fmin(np.abs(offsets) + (0.5 - self._zones(known)), LARGEST_SYMBOL)
            symbols = np.copysign(sizes, offsets).astype(np.int64)
            written = symbols.T.ravel(), known.levels.T.ravel()
            if earlier is None:
                encoder.write(*written)
            else:
                for places, guides in _in_parts(self._guides(known, gains, *earlier)):
                    encoder.write(written[0][places], guides.levels, guides.windows(self._tables))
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

    def decode_layer(
        self, data: bytes, rate: Rate, earlier: tuple[Cells, Drift], whole: bool = True
    ) -> Cells:
        """The cells that any bytes of a layer leave. `whole` is false for a prefix of the layer."""
        gains = self._exact.gains(rate).astype(np.float32)
        decoder = RangeDecoder(self._tables, data)
        rows, columns, channels = earlier[0].values.shape
        cells = Cells(*np.empty((3, rows, columns, channels), np.float32))

        def read(prediction: Prediction) -> IntArray:
            all_guides = self._guides(prediction, gains, *earlier)
            symbols = np.empty(len(all_guides.levels), np.int64)
            in_steps = np.empty((3, len(symbols)))
            for places, guides in _in_parts(all_guides):
                symbols[places], count = decoder.read(guides.levels, guides.windows(self._tables))
                in_steps[:, places] = guides.narrowed(symbols[places])
                unread = slice(places.start + count, places.stop)
                in_steps[:, unread] = all_guides.part(unread).unchanged(whole)
            for latents, offsets in zip(cells, in_steps, strict=True):
                offsets = offsets.reshape(prediction.levels.T.shape).T
                scaled = offsets * prediction.steps + prediction.means
                flat = latents.reshape(-1, len(gains))
                flat[prediction.places, prediction.channels] = scaled / gains[prediction.channels]
            return symbols.reshape(prediction.levels.T.shape).T

        self._exact.run((rows, columns), rate, read)
        return cells

    def _zones(self, prediction: Prediction) -> FloatArray | int:
        if prediction.channels.stop == len(self.spread):
            return self._dead_zones[prediction.levels]
        return 0

    def _guides(
        self, prediction: Prediction, gains: np.ndarray, cells: Cells, drift: Drift
    ) -> Guides:
        spread = self.spread[prediction.channels]
        values, lows, highs = (
            latents.reshape(-1, len(gains))[prediction.places, prediction.channels]
            for latents in cells
        )
        steps_per_unit = gains[prediction.channels] / prediction.steps
        drifted = slopes(drift, spread) * steps_per_unit
        means = prediction.means / prediction.steps
        arrays = (
            values * drifted - means,
            lows * drifted - means,
            highs * drifted - means,
            blurs(drift, spread) * steps_per_unit,
            np.broadcast_to(self._zones(prediction), means.shape),
        )
        flat = (np.array(array.T, float, order="C").ravel() for array in arrays)
        return Guides._make([*flat, prediction.levels.T.ravel()])


def _in_parts(guides: Guides) -> Iterator[tuple[slice, Guides]]:
    for first in range(0, len(guides.levels), _SYMBOLS_AT_ONCE):
        places = slice(first, first + _SYMBOLS_AT_ONCE)
        yield places, guides.part(places)
