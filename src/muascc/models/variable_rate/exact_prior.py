"""The prior as both ends of a link compute it, to the last bit on any processor.

Elementwise sums, products, quotients and square roots of doubles are the same everywhere. Long sums
and library functions are not. So whatever enters a matrix product is first rounded to a grid on
which every partial sum is exact, in any order, and `exp` and `log2` are our own series.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from torch import Tensor, nn

from muascc.arrays import FloatArray, IntArray
from muascc.models.entropy.tables import level_of
from muascc.models.flops import add_flops
from muascc.models.variable_rate.layers import KNOTS, ByRate
from muascc.models.variable_rate.network import VariableRate
from muascc.models.variable_rate.prior import LARGEST_LOG_SCALE, LARGEST_LOG_STEP, Pass

# Inputs of 20 bits times weights of 19 leave a double room for sums of 2^14 terms.
_INPUT_GRID, _LARGEST_INPUT = 2.0**10, 1023.0
_WEIGHT_GRID, _LARGEST_WEIGHT = 2.0**15, 15.0
_STEPS_PER_NAT = 64
_PLACES_AT_ONCE = 4096
_LN_2 = 0.6931471805599453


def exact_exp(x: FloatArray | float) -> FloatArray:
    """e^x to about 1e-9, for |x| up to 20."""
    t = np.asarray(x, dtype=float) / 1024
    value = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t / 120))))
    for _ in range(10):
        value = value * value
    return value


def exact_log2(x: FloatArray) -> FloatArray:
    """log₂ x to about 1e-15, by the series of artanh."""
    fractions, exponents = np.frexp(x)
    ratio = (fractions - 1) / (fractions + 1)
    series = np.zeros_like(ratio)
    for odd in range(35, 0, -2):
        series = 1 / odd + ratio * ratio * series
    return exponents + 2 * ratio * series / _LN_2


_LAST_STEP = int(LARGEST_LOG_STEP * _STEPS_PER_NAT)
_STEPS = exact_exp(np.arange(-_LAST_STEP, _LAST_STEP + 1) / _STEPS_PER_NAT)


class Rate(NamedTuple):
    """A rate that the network knows, from 0 to 1, and ln of a further factor on every step."""

    trained: float
    log_coarseness: float = 0.0


class Prediction(NamedTuple):
    """One pass's latents, as arrays of shape (places, channels).

    Attributes:
        places: their flat numbers in the latents' rows and columns.
    """

    places: IntArray
    channels: slice
    means: FloatArray
    steps: FloatArray
    levels: IntArray


# From a prediction, the pass's symbols: the encoder rounds them, and the decoder reads them.
Symbols = Callable[[Prediction], IntArray]


class _Convolution:
    def __init__(self, layer: nn.Conv2d, dtype: type[np.floating]) -> None:
        kernel = _array(layer.weight).transpose(2, 3, 1, 0).clip(-_LARGEST_WEIGHT, _LARGEST_WEIGHT)
        matrix = np.rint(kernel * _WEIGHT_GRID) / (_WEIGHT_GRID * _INPUT_GRID)
        self.matrix: np.ndarray = np.ascontiguousarray(
            matrix.reshape(-1, layer.out_channels), dtype
        )
        self.bias: np.ndarray = _array(layer.bias).astype(dtype)
        self.pointwise = layer.kernel_size == (1, 1)

    def __call__(self, maps: FloatArray) -> FloatArray:
        """`maps` has its channels last. The bias is left to the caller."""
        add_flops(2 * math.prod(maps.shape[:-1]) * self.matrix.size)
        whole = maps * _INPUT_GRID
        limit = _LARGEST_INPUT * _INPUT_GRID
        np.rint(np.maximum(np.minimum(whole, limit, out=whole), -limit, out=whole), out=whole)
        if self.pointwise:
            return (whole.reshape(-1, whole.shape[-1]) @ self.matrix).reshape(
                *maps.shape[:-1], len(self.bias)
            )
        height, width, channels = maps.shape
        padded = np.zeros((height + 2, width + 2, channels), maps.dtype)
        padded[1:-1, 1:-1] = whole
        row, column, channel = padded.strides
        windows = as_strided(padded, (height, width, 3, 3 * channels), (row, column, row, channel))
        result = np.empty((height * width, len(self.bias)), maps.dtype)
        rows = max(1, _PLACES_AT_ONCE // width)
        for top in range(0, height, rows):
            flat = windows[top : top + rows].reshape(-1, 9 * channels)
            np.matmul(flat, self.matrix, out=result[top * width : (top + rows) * width])
        return result.reshape(height, width, -1)


class _Pass:
    def __init__(self, trained: Pass, channels: slice, dtype: type[np.floating]) -> None:
        self.channels, self.cells = channels, trained.cells
        layers = trained.block.wide, trained.block.back, trained.head
        self.wide, self.back, self.head = (_Convolution(layer, dtype) for layer in layers)
        self.learn = None if trained.learn is None else _Convolution(trained.learn, dtype)
        self.shift, self.log_scale = trained.block.shift, trained.log_scale


class ExactPrior:
    """Runs a trained prior's passes on one picture.

    Args:
        dtype: `np.float32` is quicker and inexact, which is enough to estimate a stream's length.

    Attributes:
        spread: the typical size of each channel's latents.
    """

    def __init__(self, network: VariableRate, dtype: type[np.floating] = np.float64) -> None:
        self._network, self._dtype = network, dtype
        self.spread = _array(network.spread).ravel()
        edges = np.cumsum([0, *network.prior.sizes]).tolist()
        self._passes = [
            _Pass(each, slice(*edges[group : group + 2]), dtype)
            for group, passes in enumerate(network.prior.by_group())
            for each in passes
        ]

    def gains(self, rate: Rate) -> FloatArray:
        """What each channel of latents is multiplied by before it is rounded."""
        return exact_exp(_at(self._network.log_gain, rate.trained))

    def run(self, shape: tuple[int, int], rate: Rate, symbols_of: Symbols) -> FloatArray:
        """The decoded latents, (rows, columns, channels), with their gains."""
        dtype, trained = self._dtype, rate.trained
        units: np.ndarray = (self.spread * self.gains(rate)).astype(dtype)
        coarseness = float(exact_exp(rate.log_coarseness))
        steps: np.ndarray = (_STEPS * coarseness).astype(dtype)
        state: np.ndarray = np.tile(
            _at(self._network.prior.start, trained).astype(dtype), (*shape, 1)
        )
        cells = (2 * (np.arange(shape[0])[:, None] % 2) + np.arange(shape[1]) % 2).ravel()
        latents: np.ndarray = np.empty((len(cells), len(units)), np.float32)
        for each in self._passes:
            wide = each.wide(state)
            wide += each.wide.bias + _at(each.shift, trained).astype(dtype)
            value, gate = np.split(wide, 2, axis=-1)
            state += each.back(value * (0.5 + gate / (1 + 2 * np.abs(gate)))) + each.back.bias
            places = np.flatnonzero(np.isin(cells, each.cells))
            predicted = each.head(state.reshape(len(cells), -1)[places]) + each.head.bias
            mean, log_scale, log_step = np.split(predicted, 3, axis=1)
            log_scale = np.minimum(log_scale + _at(each.log_scale, trained), LARGEST_LOG_SCALE)
            step = np.rint(log_step * _STEPS_PER_NAT).clip(-_LAST_STEP, _LAST_STEP).astype(int)
            prediction = Prediction(
                places,
                each.channels,
                mean * units[each.channels],
                steps[step + _LAST_STEP],
                level_of(log_scale - rate.log_coarseness),
            )
            symbols: np.ndarray = symbols_of(prediction).astype(dtype)
            latents[places, each.channels] = part = symbols * prediction.steps + prediction.means
            if each.learn is not None:
                sizes = 4 * (np.sqrt(np.sqrt(1 + np.abs(symbols) * coarseness)) - 1)
                _fold_in(state, each.learn, places, np.hstack([part / units[each.channels], sizes]))
        return latents.reshape(*shape, -1)


def _fold_in(state: FloatArray, learn: _Convolution, places: IntArray, seen: FloatArray) -> None:
    state += learn.bias
    if learn.pointwise:
        state.reshape(-1, state.shape[-1])[places] += learn(seen)
    else:
        everywhere = np.zeros((*state.shape[:2], seen.shape[1]), state.dtype)
        everywhere.reshape(-1, seen.shape[1])[places] = seen
        state += learn(everywhere)


def _at(values: ByRate, rate: float) -> FloatArray:
    knots, place = _array(values.knots), rate * (KNOTS - 1)
    below = min(int(place), KNOTS - 2)
    return knots[below] + (knots[below + 1] - knots[below]) * (place - below)


def _array(tensor: Tensor | None) -> FloatArray:
    assert tensor is not None
    return tensor.detach().cpu().numpy().astype(float)
