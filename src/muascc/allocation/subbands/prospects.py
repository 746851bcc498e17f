"""Each user's least distortion in each modulation, by its effective SINR and its share."""

from itertools import product
from typing import NamedTuple

import numpy as np

from muascc.allocation.access.frame import Frame
from muascc.allocation.problem import Problem
from muascc.allocation.reception import modulations_of
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.distortion.options.menu import STEP_DB, GridOptions, SendableOptions
from muascc.radio.beamforming import precoder_of
from muascc.radio.combining import own_streams
from muascc.radio.effective import effective_sinrs
from muascc.radio.estimation import cautious_channels

_FIRST_DB = -50
_SINRS = 10.0 ** (np.arange(_FIRST_DB, 62, STEP_DB) / 10)
# A curve is read at every so many points, and between two of those only if they differ.
_SPARSE, _SAME = 16, 1e-7
# A floor that no SINR reaches stands at this one, so that the way to it still has a slope.
_NO_FLOOR = 1e30


class _Curve(NamedTuple):
    """The options of one modulation: their least distortion at `_SINRS`, and the options.

    Attributes:
        floors: the least SINR for each ceiling that has been asked about.
    """

    values: FloatArray
    options: SendableOptions
    numbers: IntArray
    floors: dict[float, float]


class Outlook(NamedTuple):
    """What some users get in some shares.

    Attributes:
        rows: (users, shares, modulations), the numbers in `curves`.
        floors: the same shape, the SINRs that meet the users' ceilings.
    """

    modulations: list[int]
    curves: GridOptions
    rows: IntArray
    floors: FloatArray


class Prospects(Frame):
    """The curves are made as they are asked for, and kept with the problem."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._dead = np.array(
            [
                problem.options.distortions(m.numbers, np.zeros(1)).min()
                for m in problem.options.menus
            ]
        )
        self.penalty = 4 * float(self._dead @ problem.weights) + 1e-100

    def outlook(self, users: IntArray, shares: FloatArray) -> Outlook:
        """For `shares` of the time and the subbands together, (users, shares)."""
        found = self._curves(users.repeat(shares.shape[1]).tolist(), shares.ravel().tolist())
        modulations = sorted({each for own in found for each in own}) or [0]
        places: dict[tuple[int | None, float, float], int] = {}
        curves, floors, rows = [], [], []
        for (number, own), modulation in product(enumerate(found), modulations):
            user, curve = users[number // shares.shape[1]], own.get(modulation)
            key = curve and id(curve), self._dead[user], self._ceilings[user]
            if key not in places:
                places[key] = len(places)
                curves.append(curve.values if curve else np.full(len(_SINRS), key[1]))
                floors.append(0 if key[1] <= key[2] else self._floor(curve, key[2]))
            rows.append(places[key])
        numbers = np.reshape(rows, (*shares.shape, -1))
        grid = GridOptions([], _FIRST_DB, np.array(curves))
        return Outlook(modulations, grid, numbers, np.array(floors, float)[numbers])

    def costs_under(
        self, problem: Problem, users: IntArray, beams: ComplexArray, powers: FloatArray
    ) -> FloatArray:
        gains = cautious_channels(problem.gains[:, :, users], problem.channel_error, problem.power)
        sinrs = own_streams(gains, precoder_of(beams, powers))[0].T
        used = np.atleast_2d(powers).T > 0
        outlook = self.outlook(
            users, self.shares(used.mean(axis=1)[:, None], np.arange(self.frame + 1))
        )
        effective = effective_sinrs(sinrs, outlook.modulations, used)
        distortions = outlook.curves.distortions(outlook.rows, effective[:, None])
        # The floors are exact, where the curves are read between points.
        is_met = effective[:, None] >= outlook.floors
        distortions = np.where(
            is_met, np.minimum(distortions, self._ceilings[users, None, None]), distortions
        )
        return self.combine.reduce(self.penalised(users, distortions.min(axis=2).T), axis=1)

    def shares(self, subbands: FloatArray, parts: IntArray) -> FloatArray:
        """Of so much of the subbands in so many parts, rounded down to one of a few values."""
        exact, steps = subbands * parts / self.frame, 2 * self.frame
        rounded = np.floor(exact * steps + 1e-9) / steps
        rounded = np.where(
            rounded * self.frame < 2, 0.8 ** np.ceil(np.log(exact + 1e-300) / np.log(0.8)), rounded
        )
        return np.where((subbands == 1) | (parts == self.frame) | (exact == 0), exact, rounded)

    def _curves(self, users: list[int], shares: list[float]) -> list[dict[int, _Curve]]:
        """By modulation; none where a share is too small."""
        problem, memo = self.problem, self.problem.memo
        pairs = list(zip(users, shares, strict=True))
        keys = [(id(problem.tables[user]), problem.demand(user, share)) for user, share in pairs]
        new = {key: pair for key, pair in zip(keys, pairs, strict=True) if key not in memo}
        served = {key: pair for key, pair in new.items() if pair[1] and problem.can_serve(*pair)}
        made: dict[object, dict[int, _Curve]] = {key: {} for key in new}
        if served:
            options = problem.options_for(*zip(*served.values(), strict=True))
            modulations = modulations_of(options)
            for key, menu in zip(served, options.menus, strict=True):
                for each in np.unique(own := modulations[menu.numbers]).tolist():
                    numbers = menu.numbers[own == each, None]
                    made[key][each] = _Curve(_tabulated(options, numbers), options, numbers, {})
        memo |= made
        return [memo[key] for key in keys]

    def _floor(self, curve: _Curve | None, ceiling: float) -> float:
        if curve is None or curve.values[-1] > ceiling:
            return _NO_FLOOR
        if ceiling not in curve.floors:
            first = int((curve.values <= ceiling).argmax())
            sinrs = _SINRS[first] * np.geomspace(10 ** (-STEP_DB / 10), 1, 17)
            values = curve.options.distortions(curve.numbers, sinrs).min(axis=0)
            curve.floors[ceiling] = float(sinrs[min((values > ceiling).sum(), 16)])
        return curve.floors[ceiling]


def _tabulated(options: SendableOptions, numbers: IntArray) -> FloatArray:
    """Between two sparse points, only the options that can be the best there are read."""
    sparse = options.distortions(numbers, _SINRS[::_SPARSE])
    best = sparse.min(axis=0)
    values = best.repeat(_SPARSE).reshape(-1, _SPARSE)
    places, pieces = (sparse[:, 1:] < best[:-1] * (1 - _SAME)).nonzero()
    sinrs = _SINRS[_SPARSE * pieces[:, None] + np.arange(_SPARSE)]
    np.minimum.at(values, pieces, options.distortions(numbers[places], sinrs))
    return values.ravel()[: len(_SINRS)]
