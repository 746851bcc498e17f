"""How a layer of a layered stream builds on the layers before it.

A layer holds the codec's ordinary symbols at its own rate. The earlier layers have already placed
each latent in a quantiser's cell, so a symbol's probability is the prior's, times the chance that
its cell agrees with the earlier one. The latent is then placed where the two cells overlap.

The analysis transform depends on the rate, so a latent drifts from one layer to the next. The
sender fits that drift on the picture and writes it in the layer's header, and so no constant here
belongs to one set of weights. Only sums, products, quotients and square roots are used, which are
the same on every processor.
"""

import math
from typing import NamedTuple

import numpy as np

from muascc.arrays import FloatArray, IntArray
from muascc.models.entropy.range_coder import Windows
from muascc.models.entropy.tables import BUCKETS, LEVELS, PRECISION, SHIFTS, log_scale_of
from muascc.models.variable_rate.exact_prior import exact_exp
from muascc.models.variable_rate.header import DRIFT_CODES, Drift
from muascc.system.compiling import compiled

# In steps. The edges of a cell that no layer has narrowed are clipped to this.
_FARTHEST = 2.0**16
_WIDEST_WINDOW = 160
# The prior's scale at each level, in steps.
_SCALES = 0.11 + exact_exp(log_scale_of(np.arange(LEVELS)))
T = np.array([1.0, 0.05, 2.0, 1.5, 3.0, 0.002, 1e-4, 1.0, 2.0, 0.0, 0.0, 1.0])


class Cells(NamedTuple):
    """What the layers so far say of the latents, each as (rows, columns, channels).

    Attributes:
        values: the latents to synthesise.
        lows, highs: the edges between which the sender's latents lay.
    """

    values: FloatArray
    lows: FloatArray
    highs: FloatArray


def unbounded_cells(shape: tuple[int, ...]) -> Cells:
    """The cells before the first layer."""
    far = np.float32(1e12)
    return Cells(*(np.broadcast_to(value, shape) for value in (np.float32(0), -far, far)))


def slopes(drift: Drift, spread: FloatArray) -> FloatArray:
    """What each channel's latents are multiplied by. Channels with a small spread shrink most."""
    return 1 - _size_of(drift.shrinkage) / (1 + spread)


def blurs(drift: Drift, spread: FloatArray, widths: FloatArray) -> FloatArray:
    """The scale of the noise on latents whose earlier cells have these widths."""
    noise = _size_of(drift.noise) * np.sqrt(spread)
    return T[0] * noise + _size_of(drift.overshoot) * widths


def fit_drift(cells: Cells, before: FloatArray, after: FloatArray, spread: FloatArray) -> Drift:
    """The drift between the analysis at the last layer's rate and at the new layer's."""
    widths = cells.highs - cells.lows
    # A latent counts as far as its cell says anything that its channel's spread does not.
    weights = 1 / (1 + np.square(widths / (4 * spread)))
    shrinking = before / (1 + spread) / np.sqrt(spread)
    change = (after - before) / np.sqrt(spread)
    shrinkage = -np.sum(weights * shrinking * change) / (np.sum(weights * shrinking**2) + 1e-30)
    shrinkage_code = _code_of(shrinkage)
    noise = np.average(np.abs(change + _size_of(shrinkage_code) * shrinking), weights=weights)
    outside = np.abs(before - before.clip(cells.lows, cells.highs)) / (widths + 1e-30)
    overshoot = T[8] * np.average(outside, weights=weights)
    return Drift(shrinkage_code, _code_of(noise), _code_of(overshoot))


def _size_of(code: int) -> float:
    return code * code / (DRIFT_CODES * DRIFT_CODES)


def _code_of(size: float) -> int:
    return min(round(DRIFT_CODES * math.sqrt(max(size, 0))), DRIFT_CODES - 1)


class Guides(NamedTuple):
    """The earlier cells of one pass, in the new quantiser's steps from the predicted mean.

    The arrays are flat, in the order in which the symbols are written.

    Attributes:
        zones: the dead zone of each latent.
    """

    values: FloatArray
    lows: FloatArray
    highs: FloatArray
    blurs: FloatArray
    zones: FloatArray
    levels: IntArray

    def part(self, places: slice) -> "Guides":
        return Guides(*(array[places] for array in self))

    def windows(self, tables: IntArray) -> Windows:
        """The probabilities of the symbols, given the earlier cells."""
        count = len(self.levels)
        windows = Windows(
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            np.empty((count, _WIDEST_WINDOW + 2), np.int32),
        )
        _fill_windows(windows, self, tables, T)
        return windows

    def narrowed(self, symbols: IntArray) -> Cells:
        """The cells that these symbols leave, flat and in steps."""
        cells = Cells(*np.empty((3, len(symbols))))
        _narrow_cells(cells, self, symbols, T)
        return cells

    def estimates(self) -> FloatArray:
        """The best guesses without symbols, which weigh the earlier values against the prior."""
        prior_variances = np.square(_SCALES[self.levels])
        cell_variances = np.square(self.highs - self.lows) / 12
        return self.values * prior_variances / (prior_variances + cell_variances)


@compiled(inline="always")
def _mean_clipped(edge: float, blur: float, low: float, high: float) -> float:
    """The mean of clip(edge + noise, low, high), for Student's t noise with 4 degrees."""
    edge = min(max(edge, -_FARTHEST), _FARTHEST)
    return (low + high + _mean_distance(edge - low, blur) - _mean_distance(edge - high, blur)) / 2


@compiled(inline="always")
def _mean_distance(offset: float, blur: float) -> float:
    """The mean of |offset + noise|, which is `blur` at an offset of 0."""
    square = offset * offset + 4 * blur * blur
    return (square - 2 * blur * blur) / math.sqrt(square)


@compiled(inline="always")
def _cell(symbol: int, zone: float, reach: float) -> tuple[float, float]:
    """The part of a symbol's cell that lies within `reach` of its point nearest to zero."""
    if symbol == 0:
        half = min(0.5 + zone, reach)
        return -half, half
    inner = abs(symbol) - 0.5 + zone
    outer = inner + min(1.0, reach)
    if symbol > 0:
        return inner, outer
    return -outer, -inner


@compiled(inline="always")
def _prior_share(tables: IntArray, level: int, symbol: int) -> float:
    shift = SHIFTS[level]
    bucket = min((2 * abs(symbol) - (symbol < 0)) >> shift, BUCKETS - 1)
    return (tables[level, bucket + 1] - tables[level, bucket]) / (1 << (PRECISION + shift))


@compiled()
def _fill_windows(windows: Windows, guides: Guides, tables: IntArray, T) -> None:
    weights = np.empty(_WIDEST_WINDOW + 1)
    for index in range(len(guides.levels)):
        level = guides.levels[index]
        low = guides.lows[index]
        high = guides.highs[index]
        scale = _SCALES[level]
        blur = guides.blurs[index] + T[1] * min(scale, 1.0)
        reach = 10 * scale + 1
        if low < -reach and high > reach:
            continue
        margin = 8 * blur + 1
        first = math.floor(max(low - margin, min(-reach, high - 1 - margin), -_FARTHEST))
        last = math.ceil(min(high + margin, max(reach, low + 1 + margin), _FARTHEST))
        size = last - first + 1
        if not 0 < size <= _WIDEST_WINDOW:
            continue
        outside = 1.0
        total = 0.0
        for place in range(size):
            share = _prior_share(tables, level, first + place)
            start, end = _cell(first + place, guides.zones[index], T[2] * scale)
            overlap = _mean_clipped(high, blur, start, end) - _mean_clipped(low, blur, start, end)
            weights[place] = share * (max(overlap, 0.0) / (end - start) + T[5])
            total += weights[place]
            outside -= share
        weights[size] = max(outside, 0.0) * T[5]
        total += weights[size]
        unit = ((1 << PRECISION) - size - 2) / total
        windows.cumulative[index, 0] = 0
        for place in range(size):
            count = 1 + int(weights[place] * unit)
            windows.cumulative[index, place + 1] = windows.cumulative[index, place] + count
        windows.cumulative[index, size + 1] = 1 << PRECISION
        windows.firsts[index] = first
        windows.sizes[index] = size


@compiled()
def _narrow_cells(cells: Cells, guides: Guides, symbols: IntArray, T) -> None:
    for index in range(len(symbols)):
        symbol = symbols[index]
        low = guides.lows[index]
        high = guides.highs[index]
        scale = _SCALES[guides.levels[index]]
        blur = guides.blurs[index] + T[1] * min(scale, 1.0)
        # The more the earlier edges are blurred, the less they say of a place within the cell.
        trust = 1 / (1 + T[4] * blur * T[4] * blur)
        start, end = _cell(symbol, guides.zones[index], _FARTHEST)
        cells.lows[index] = start + T[11] * trust * (_mean_clipped(low, blur, start, end) - start)
        cells.highs[index] = end + T[11] * trust * (_mean_clipped(high, blur, start, end) - end)
        start, end = _cell(symbol, guides.zones[index], T[3] * scale)
        edges = _mean_clipped(low, blur, start, end) + _mean_clipped(high, blur, start, end)
        cells.values[index] = symbol + T[7] * trust * (edges - start - end) / 2
