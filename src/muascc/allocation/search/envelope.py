"""Each user's distortion at its best option, f_i(γ) = min_n D_i(n, γ)."""

from copy import copy

import numpy as np

from muascc.arrays import FloatArray, IntArray
from muascc.distortion.options.menu import Menu, Options

_CELLS = 128
# The SINRs between which a threshold is sought, and the steps of that search.
_SOUGHT = (np.log(1e-20), np.log(1e17))
_STEPS, _ROUNDS = 16, 10


class Envelope:
    """Evaluates f_i exactly, but only on the options that can be the best.

    The SINR axis is cut into cells. Every D(n, γ) falls with γ, so an option that is no better at
    a cell's top than the best is at its bottom is never better inside. One or two options are
    left. The cells decide only which options are tried: no value is interpolated.

    Attributes:
        weights: (users,); or (draws, users) where each draw has users of its own.
    """

    def __init__(self, options: Options, weights: FloatArray) -> None:
        self._options, self.weights = options, weights
        self._heard: np.ndarray | None = None
        menus = {id(menu): menu for menu in options.menus}
        places = {key: place for place, key in enumerate(menus)}
        kinds = np.array([places[id(menu)] for menu in options.menus])
        grids, possible = zip(*map(self._possible_options, menus.values()), strict=True)
        self._origin, self._step = np.array(grids)[kinds].T[:, :, None]
        self._first_cell = _CELLS * kinds[:, None]
        counts = np.concatenate([mask.sum(axis=1) for mask in possible])
        self._first, self._further = counts.cumsum() - counts, counts - 1
        pairs = zip(menus.values(), possible, strict=True)
        self._numbers = np.concatenate([menu.numbers[mask.nonzero()[1]] for menu, mask in pairs])

    def of_menus(self, menus: IntArray, weights: FloatArray, heard: np.ndarray) -> "Envelope":
        """For users with these of the options' menus. One who is not `heard` has an SINR of 0."""
        other = copy(self)
        other._origin = self._origin[menus]
        other._step = self._step[menus]
        other._first_cell = self._first_cell[menus]
        other._heard = heard[..., None]
        other.weights = weights
        return other

    def of_draws(self, draws: IntArray) -> "Envelope":
        """With a row for each of `draws`, if draws differ in their users."""
        if self._heard is None:
            return self
        return self.of_menus(draws, self.weights[draws], self._heard[draws, ..., 0])

    def __call__(self, sinrs: FloatArray) -> FloatArray:
        """β_i f_i(γ) for `sinrs` of shape (..., users, points)."""
        return self.unweighted(sinrs) * self.weights[..., None]

    def unweighted(self, sinrs: FloatArray) -> FloatArray:
        """f_i(γ) for `sinrs` of shape (..., users, points)."""
        sinrs = sinrs if self._heard is None else sinrs * self._heard
        position = (np.log(np.log1p(sinrs) + 1e-300) - self._origin) / self._step
        cell = np.minimum(np.maximum(position, 0), _CELLS - 1).astype(int) + self._first_cell
        cell, flat = cell.ravel(), sinrs.ravel()
        # Every point tries its cell's first option; the few with further ones try those too.
        first, further = self._first.take(cell), self._further.take(cell)
        contested = np.arange(flat.size).repeat(further)
        rest = (first + 1 - further.cumsum() + further).take(contested) + np.arange(contested.size)
        values = self._options.distortions(
            self._numbers.take(np.concatenate([first, rest])),
            np.concatenate([flat, flat.take(contested)]),
        )
        best = values[: flat.size]
        np.minimum.at(best, contested, values[flat.size :].copy())
        return best.reshape(sinrs.shape)

    def thresholds(self, limits: FloatArray) -> tuple[FloatArray, FloatArray]:
        """An SINR that is too low for f_i ≤ `limits`, and one just above it that is enough.

        Both are 0 where none is needed, and infinite where none is enough.
        """
        low, width = np.full(limits.shape, _SOUGHT[0]), _SOUGHT[1] - _SOUGHT[0]
        for _ in range(_ROUNDS):
            width /= _STEPS
            tried = np.exp(low[..., None] + width * np.arange(1, _STEPS))
            low += width * (self.unweighted(tried) > limits[..., None]).sum(axis=-1)
        ends = self.unweighted(np.ones_like(limits)[..., None] * [0, np.exp(_SOUGHT[1])])
        factor = np.where(ends[..., 0] <= limits, 0, np.where(ends[..., 1] > limits, np.inf, 1))
        return factor * np.exp(low), factor * np.exp(low + width)

    def _possible_options(self, menu: Menu) -> tuple[tuple[float, float], np.ndarray]:
        """The cells' origin and step in ln ln(1+γ), and a mask of shape (cells, options)."""
        origin = np.log(menu.lowest)
        step = (np.log(menu.highest) - origin) / _CELLS
        edges = np.expm1(np.exp(origin + step * np.arange(_CELLS + 1)))
        edges[0], edges[-1] = 0, 1e100
        values = self._options.distortions(menu.numbers, edges[:, None])
        possible = values[1:] < values[:-1].min(axis=1, keepdims=True)
        possible[np.arange(_CELLS), values[:-1].argmin(axis=1)] = True
        return (origin, step), possible
