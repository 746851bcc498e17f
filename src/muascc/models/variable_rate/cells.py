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

# These are all part of the layered format. Lengths are in the new quantiser's steps.
# The prior's scale at each level, with the floor that it has in training.
_SCALES = 0.11 + exact_exp(log_scale_of(np.arange(LEVELS)))
# A window covers so many of the prior's scales, and so many blurs beyond the earlier cell.
_PRIOR_REACH = 10
_BLUR_REACH = 8
_WIDEST_WINDOW = 160
# An edge has at least this blur, times the prior's scale where that is below one step.
_LEAST_BLUR = 0.04
# No symbol is less likely to agree with its earlier cell than this.
_LEAST_AGREEMENT = 5e-5
# An edge with this blur counts half in placing a latent within its new cell.
_HALF_TRUSTED_BLUR = 1 / 3
# Edges are clipped to this, beyond which rounding errors would outweigh a cell's width.
_FARTHEST = 2.0**16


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
    arrays: list[np.ndarray] = [
        np.broadcast_to(np.float32(value), shape) for value in (0, -1e12, 1e12)
    ]
    return Cells(*arrays)


def slopes(drift: Drift, spread: FloatArray) -> FloatArray:
    """What each channel's latents are multiplied by. Channels with a small spread shrink most."""
    return 1.0 - _size_of(drift.shrinkage) / (1.0 + spread)


def blurs(drift: Drift, spread: FloatArray) -> FloatArray:
    """The mean size of the noise that each channel's latents gain."""
    return _size_of(drift.noise) * np.sqrt(spread)


def fit_drift(cells: Cells, before: FloatArray, after: FloatArray, spread: FloatArray) -> Drift:
    """The drift from the analysis at the last layer's rate to that at the new layer's."""
    spread = spread.astype(np.float32)
    widths = cells.highs - cells.lows
    # A cell that is much wider than its channel's spread says nothing, so its latent hardly counts.
    weights = 1 / (1 + np.square(widths / (4 * spread)))
    change = (after - before) / np.sqrt(spread)
    leverage = 1 / ((1 + spread) * np.sqrt(spread))
    # The model explains the earlier latent by the new one, so the regression runs that way too.
    regressor = weights * leverage * after
    covariance = float(np.sum(regressor * leverage * before))
    shrinkage = 0
    if covariance > 0:
        shrinkage = _code_of(-float(np.sum(regressor * change)) / covariance)
    residuals = np.abs(change + _size_of(shrinkage) * leverage * before)
    noise = np.average(residuals, weights=weights)
    return Drift(shrinkage, _code_of(float(noise)))


def _size_of(code: int) -> float:
    return code * code / (DRIFT_CODES * DRIFT_CODES)


def _code_of(size: float) -> int:
    return min(round(DRIFT_CODES * math.sqrt(max(size, 0))), DRIFT_CODES - 1)


class Guides(NamedTuple):
    """The earlier cells of one pass, in the new quantiser's steps from the predicted mean.

    The arrays are flat, in the order in which the symbols are written.

    Attributes:
        blurs: the mean size of the noise between a cell and the new latent.
        zones: the dead zone of each latent in the new layer.
    """

    values: FloatArray
    lows: FloatArray
    highs: FloatArray
    blurs: FloatArray
    zones: FloatArray
    levels: IntArray

    def part(self, places: slice) -> "Guides":
        return Guides._make(array[places] for array in self)

    def windows(self, tables: IntArray) -> Windows:
        """The probabilities of the symbols, given the earlier cells."""
        count = len(self.levels)
        windows = Windows(
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            np.empty((count, _WIDEST_WINDOW + 2), np.int32),
        )
        _fill_windows(windows, self, tables)
        return windows

    def narrowed(self, symbols: IntArray) -> Cells:
        """The cells that these symbols leave, flat and in steps."""
        cells = Cells(*np.empty((3, len(symbols))))
        _narrow_cells(cells, self, symbols)
        return cells

    def unchanged(self, whole: bool) -> Cells:
        """The cells without new symbols. A latent that no layer has reached takes its mean.

        Args:
            whole: the layer is, so only its last few symbols were cut. Their predicted means are
                then better than the values of a coarser layer, wherever its cells allow them.
        """
        takes_mean = self.highs - self.lows >= _FARTHEST
        if whole:
            takes_mean |= (self.lows < 0) & (self.highs > 0)
        return Cells(np.where(takes_mean, 0, self.values), self.lows, self.highs)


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
def _fill_windows(windows: Windows, guides: Guides, tables: IntArray) -> None:
    weights = np.empty(_WIDEST_WINDOW)
    for index in range(len(guides.levels)):
        level = guides.levels[index]
        low = guides.lows[index]
        high = guides.highs[index]
        scale = _SCALES[level]
        reach = _PRIOR_REACH * scale + 1
        if low < -reach and high > reach:
            continue
        blur = guides.blurs[index] + _LEAST_BLUR * min(scale, 1.0)
        margin = _BLUR_REACH * blur + 1
        # The window is the part of the earlier cell that the prior reaches, or else its near end.
        lowest = max(low - margin, min(-reach, high - 1 - margin))
        highest = min(high + margin, max(reach, low + 1 + margin))
        if not (lowest > -_FARTHEST and highest < _FARTHEST):
            continue
        first = math.floor(lowest)
        size = math.ceil(highest) - first + 1
        if not 0 < size <= _WIDEST_WINDOW:
            continue
        outside = 1.0
        total = 0.0
        for place in range(size):
            share = _prior_share(tables, level, first + place)
            start, end = _cell(first + place, guides.zones[index], scale)
            overlap = _mean_clipped(high, blur, start, end) - _mean_clipped(low, blur, start, end)
            weights[place] = share * (max(overlap, 0.0) / (end - start) + _LEAST_AGREEMENT)
            total += weights[place]
            outside -= share
        total += max(outside, 0.0) * _LEAST_AGREEMENT
        counts_per_weight = ((1 << PRECISION) - size - 2) / total
        windows.cumulative[index, 0] = 0
        for place in range(size):
            count = 1 + int(weights[place] * counts_per_weight)
            windows.cumulative[index, place + 1] = windows.cumulative[index, place] + count
        windows.cumulative[index, size + 1] = 1 << PRECISION
        windows.firsts[index] = first
        windows.sizes[index] = size


@compiled()
def _narrow_cells(cells: Cells, guides: Guides, symbols: IntArray) -> None:
    for index in range(len(symbols)):
        symbol = symbols[index]
        low = guides.lows[index]
        high = guides.highs[index]
        scale = _SCALES[guides.levels[index]]
        blur = guides.blurs[index] + _LEAST_BLUR * min(scale, 1.0)
        doubt = blur / _HALF_TRUSTED_BLUR
        trust = 1 / (1 + doubt * doubt)
        start, end = _cell(symbol, guides.zones[index], _FARTHEST)
        cells.lows[index] = start + trust * (_mean_clipped(low, blur, start, end) - start)
        cells.highs[index] = end + trust * (_mean_clipped(high, blur, start, end) - end)
        # The value moves as the middle of the cell's likely part does.
        start, end = _cell(symbol, guides.zones[index], scale)
        edges = _mean_clipped(low, blur, start, end) + _mean_clipped(high, blur, start, end)
        cells.values[index] = symbol + trust * (edges - start - end) / 2
