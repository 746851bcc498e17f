"""Options averaged over the SINRs that an unknown channel may give."""

import numpy as np

from muascc.arrays import FloatArray
from muascc.distortion.options.menu import STEP_DB, GridOptions, Menu, Options

# How far the grid reaches past the SINRs at which the best option changes.
_MARGIN_DB = 15


class Averages:
    """Means of every option over samples of the SINR, read from one grid."""

    def __init__(self, options: Options) -> None:
        menus = options.menus
        ends = min(menu.lowest for menu in menus), max(menu.highest for menu in menus)
        low, high = 10 * np.log10(np.expm1(ends))
        sinrs = 10 ** (np.arange(low - _MARGIN_DB, high + _MARGIN_DB, STEP_DB) / 10)
        sinrs[0] = 0
        numbers = np.arange(max(menu.numbers[-1] for menu in menus) + 1)
        self._grid = GridOptions(
            menus, low - _MARGIN_DB, options.distortions(numbers[:, None], sinrs)
        )

    def of(self, user: int, sinrs: FloatArray) -> FloatArray:
        """The mean distortion of each of a user's options."""
        values = self._grid.values
        counts = _counts(*self._grid.locate(sinrs), values.shape[1])
        numbers = self._grid.menus[user].numbers
        return values[numbers[0] : numbers[-1] + 1] @ counts

    def spread(self, factors: FloatArray) -> Options:
        """One option for each user: its best mean when its SINR is multiplied by its `factors`.

        Args:
            factors: (users, samples).
        """
        grid, points = self._grid, self._grid.values.shape[1]
        best = []
        for menu, own in zip(grid.menus, factors, strict=True):
            shifts = np.clip(10 * np.log10(own + 1e-300) / STEP_DB, -points, points)
            first = int(np.floor(shifts.min()))
            counts = _counts((shifts - first).astype(int), (shifts - first) % 1, 2)
            reach = np.clip(np.arange(first, first + points + len(counts) - 1), 0, points - 1)
            size = 1 << (len(reach) - 1).bit_length()
            product = np.fft.rfft(grid.values[menu.numbers][:, reach], size)
            means = np.fft.irfft(product * np.fft.rfft(counts, size).conj(), size)[:, :points]
            best.append(np.minimum.accumulate(means.min(axis=0)))
        menus = [Menu(np.array([i]), m.lowest, m.highest) for i, m in enumerate(grid.menus)]
        return GridOptions(menus, grid.first_db, np.array(best))


def _counts(pieces: np.ndarray, shares: FloatArray, length: int) -> FloatArray:
    """The weight of each grid point in a mean of linear interpolations."""
    length = max(length, pieces.max() + 2)
    below, above = np.bincount(pieces, 1 - shares, length), np.bincount(pieces + 1, shares, length)
    return (below + above) / len(pieces)
