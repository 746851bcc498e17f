"""The local search of `fast` for one slot, with subbands, receive antennas or antenna limits.

Duality holds in each subband, so a point is the uplink's powers, and the beams follow. In a round:

1. Each power gets its price, which counts what the others need to make up for its interference.
2. Each user shifts its power to the subbands where it buys most information. Some users may instead
   take another number of subbands, the cheapest.
3. All users trade power, as in `search.exchange`: a knapsack picks their effective SINRs.
4. A Newton step finds the powers for those.

Between rounds, the combiners and the antennas' prices follow the point. Two users seldom swap
subbands in a round, so the search starts from many assignments of the subbands, and soon drops the
worse ones.

Prices turn the antennas' limits into one weighted sum (Yu and Lan, 2007). Without such limits, the
plan of `wmmse` is taken if it is better. For slots, a few greedy groupings are each planned, and
the frame is divided among their groups. A user who is alone in a slot, or whom its group leaves
unserved, is costed at full power for every share of the time.
"""

import numpy as np

from muascc.allocation.search.knapsack import best_exchange
from muascc.allocation.subbands.prospects import Prospects
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.radio.antennas import AntennaPrices, within_limits
from muascc.radio.beamforming import mmse_beams, precoder_of
from muascc.radio.combining import combined, own_streams
from muascc.radio.duality import downlink_powers
from muascc.radio.effective import effective_sinrs, marginal_information
from muascc.radio.grouping import subband_groups
from muascc.radio.interference import Interference, gram_matrix

# How far a trade may go, in units of an even share of the power. Each is cut into _REACH steps.
_SCREENING = (3.0, 2.0)
_EXPLORING = (1.4, 1.6, 1, 0.7)
_POLISHING = (1, 0.7, 0.5, 0.6, 0.3, 0.4, 0.2, 0.1, 0.04, 0.015)
_REACH, _STILL_ROUNDS = 8, 3
# Random assignments of the subbands are screened: at most so many, of so many powers in all.
_MOST_ASSIGNMENTS = 20
_ASSIGNED_POWERS = 800
# The shares of the subbands that a user may take, and how many of them stand for each.
_SHARES, _SAMPLES = (1, 0.87, 0.75, 0.6, 0.5, 0.37, 0.25, 0.14, 0.07, 0.03), 4
# The share of the users who may take other subbands in one round. If all did, they would collide.
_MOVING = 0.4
# A subband keeps at least this share of its user's mean SINR, as a code suffers from erasures.
_LEAST = 0.02
# Trades aim this far above a ceiling's SINR, for the error of the Newton step.
_AIM = 1.001
# Trades are judged by a sum, which comes near the worst user's cost at this power.
_SHARPNESS = 24


def search_subbands(
    prospects: Prospects,
    gains: ComplexArray,
    users: IntArray,
    parts: int,
    margins: FloatArray,
) -> tuple[ComplexArray, int]:
    """The best precoder for `users` in so many parts of the frame, and the rounds that it took.

    The precoder is (subbands, antennas, users), and keeps every limit.

    Args:
        gains: theirs, (subbands, antennas, users, receive antennas).
        margins: by which each user's SINR is to be divided.
    """
    search = _Search(prospects, gains, users, parts, margins)
    for radius in _SCREENING:
        search.advance(radius, explores=True, shapes=True)
    search.narrow(_explored_points(len(users)))
    for radius in _EXPLORING:
        search.advance(radius, explores=True, shapes=True)
    search.narrow(max(2, search.points // 3))
    # The antennas' prices settle slowly, and the powers must follow them.
    radii = np.repeat(_POLISHING, 1 if prospects.problem.antenna_power is None else 2).tolist()
    for left, radius in zip(range(len(radii), 0, -1), radii, strict=True):
        search.advance(radius, explores=radius >= 0.5, shapes=left > _STILL_ROUNDS)
    search.assess()
    return search.best(), search.rounds


def _explored_points(users: int) -> int:
    """With few users, further points take little further time."""
    return int(np.clip(32 // users, 4, 12))


class _Search:
    """Several points at once. Powers are (points, users, subbands), as shares of the budget."""

    def __init__(
        self,
        prospects: Prospects,
        gains: ComplexArray,
        users: IntArray,
        parts: int,
        margins: FloatArray,
    ) -> None:
        self._problem = problem = prospects.problem
        self._gains, self._margins = gains, margins
        self._weights, self._penalty = problem.weights[users], prospects.penalty
        self._counts = np.unique(np.maximum(np.round(len(gains) * np.array(_SHARES)), 1)).astype(
            int
        )
        shares = prospects.shares(self._counts / len(gains), np.array(parts))
        self._outlook = prospects.outlook(users, np.tile(shares, (len(users), 1)))
        self._rng, self.rounds = np.random.default_rng(0), 0
        channels = combined(gains)
        self._powers = self._starts(channels)
        count = len(self._powers)
        self._channels = np.broadcast_to(channels, (count, *channels.shape))
        self._gram = gram_matrix(channels, problem.power)
        self._prices = None
        if problem.antenna_power is not None:
            self._prices = AntennaPrices.even(problem.power, problem.antenna_power, (count,))
        self._follows = self._prices is not None or gains.shape[-1] > 1
        self._costs, self._kept = np.full(count, np.inf), self._powers.copy()
        self._precoders = np.zeros(self._channels.shape if self._follows else 0, complex)

    @property
    def points(self) -> int:
        return len(self._costs)

    def _starts(self, channels: ComplexArray) -> FloatArray:
        """All in all subbands; the least demanding in few; and in each only some who get along."""
        subbands, _, users = channels.shape
        gains = (np.abs(channels) ** 2).sum(axis=1).T + 1e-300
        ranks = np.argsort(np.argsort(-gains * self._rng.uniform(0.9, 1.1, gains.shape)))
        curves = self._outlook.curves.values[self._outlook.rows[:, -1]].min(axis=1)
        needs = (curves > (0.8 * curves[:, -1:] + 0.2 * curves[:, :1])).sum(axis=1)
        is_modest = needs[:, None] < needs.max() - 100
        masks = [ranks >= 0, ~is_modest | (ranks < subbands / 4), ranks < subbands / 2]
        fixed_starts = len(masks)
        if users > 1 and subbands > 1:
            masks += list(self._assignments(channels))
            fixed_starts += 1
        count = max(_explored_points(users), len(masks)) if users > 1 else len(masks)
        levels = self._rng.dirichlet(np.full(users, 0.7), count)
        levels[: len(masks)] = np.sqrt(self._weights + 1e-3 * self._weights.max()) + 1e-300
        random_levels = levels[fixed_starts : len(masks)]
        random_levels *= self._rng.uniform(0.3, 1, random_levels.shape)
        powers = np.resize(np.array(masks, float), (count, users, subbands))
        powers += ~powers.any(axis=2, keepdims=True) & (ranks == 0)
        powers *= (levels + 1e-3 * levels.max())[..., None] / powers.mean(axis=2, keepdims=True)
        return powers / powers.sum(axis=1).mean(axis=1)[:, None, None]

    def _assignments(self, channels: ComplexArray) -> np.ndarray:
        """Masks with nearly orthogonal users in each subband. All but the first are random."""
        subbands, antennas, users = channels.shape
        count = 1 + min(_MOST_ASSIGNMENTS, _ASSIGNED_POWERS // (users * subbands))
        separable = min(antennas, users)
        sizes = np.resize([max(1, round(0.7 * separable)), separable], count)
        preferences = self._rng.uniform(0.3, 1, (count, subbands, users))
        preferences[0] = 1
        return subband_groups(channels, sizes, preferences)

    def narrow(self, count: int) -> None:
        """Go on from the best so many points, each where it was best."""
        if self.points <= count:
            return
        self.assess()
        rows = np.argsort(self._costs, kind="stable")[:count]
        self._costs, self._kept = self._costs[rows], self._kept[rows]
        self._powers = self._kept.copy()
        if self._follows:
            self._channels, self._precoders = self._channels[rows], self._precoders[rows]
        if (old := self._prices) is not None:
            self._prices = AntennaPrices(old.power, old.limits, old.prices[rows], old.least[rows])

    def best(self) -> ComplexArray:
        """The precoder of the best point seen. A user whom its power does not help gets none."""
        best = self._costs.argmin()
        kept = self._kept[best]
        precoder = (
            self._precoders[best] if self._follows else self._downlink(self._channels[0], kept)
        )
        sinrs = own_streams(self._gains, precoder)[0].T * np.reshape([1, 0], (2, 1, 1))
        sent, unsent = self._costs_at(
            self._effective(sinrs, kept > 0), self._places(kept[None] > 0)
        ).min(axis=2)
        return precoder * (sent < unsent * (1 - 1e-6))

    def assess(self) -> tuple[FloatArray, FloatArray, IntArray]:
        """Score the points and keep the best.

        Returns:
            Each user's interference, (points, users, subbands); its slopes, (points, subbands,
            users, users); and the number of its best modulation.
        """
        powers, sinrs = self._powers, None
        if self._follows:
            sinrs, precoders = self._follow()
        here = Interference.at(self._gram, powers.swapaxes(1, 2))
        level = here.level.swapaxes(1, 2)
        costs = self._costs_at(
            self._effective(powers / level if sinrs is None else sinrs, powers > 0),
            self._places(powers > 0),
        )
        own = costs.min(axis=-1)
        total = own.sum(axis=1)
        if self._problem.objective == "worst":
            total = np.where(total < self._penalty, own.max(axis=1) + 1e-6 * total, total)
        better = total < self._costs
        self._costs[better], self._kept[better] = total[better], powers[better]
        if self._follows:
            self._precoders[better] = precoders[better]
        return level, here.slopes(np.zeros(1))[0], costs.argmin(axis=-1)

    def _follow(self) -> tuple[FloatArray, ComplexArray]:
        """Send the points on the downlink, and move the combiners and the prices after them."""
        problem, scales = self._problem, 1 if self._prices is None else self._prices.scales
        precoders = scales * self._downlink(self._channels * scales, self._powers)
        if self._prices is not None:
            self._prices = self._prices.after(precoders)
            precoders = within_limits(precoders, problem.power, problem.antenna_power)
            scales = self._prices.scales
        sinrs, combiners = own_streams(self._gains, precoders)
        if self._gains.shape[-1] > 1:
            # Where a user has no power, its combiner stays that of its strongest mode.
            is_used = self._powers.swapaxes(1, 2)[:, :, None] > 0
            self._channels = np.where(is_used, combined(self._gains, combiners), self._channels)
        self._gram = gram_matrix(self._channels * scales, problem.power)
        return sinrs.swapaxes(1, 2), precoders

    def _downlink(self, channels: ComplexArray, shares: FloatArray) -> ComplexArray:
        uplink = self._problem.power * shares.swapaxes(-1, -2)
        beams = mmse_beams(channels, uplink)
        powers = np.maximum(downlink_powers(channels, beams, uplink), 1e-100) * (uplink > 0)
        return precoder_of(beams, powers)

    def advance(self, radius: float, explores: bool, shapes: bool) -> None:
        """One round."""
        level, slopes, modulations = self.assess()
        powers, self.rounds = self._powers, self.rounds + 1
        sinrs, (points, users, _) = powers / level, powers.shape
        weights, _, _ = marginal = self._marginals(sinrs, modulations)
        system = self._jacobian(weights, powers, level, slopes)
        prices = np.abs(np.linalg.solve(system.swapaxes(1, 2), powers.mean(axis=2)[..., None]))
        harm = np.einsum("nib,nbij->njb", prices * weights / level, slopes) * powers.shape[2]
        # What one unit of SINR costs in each subband, as a share of all that is spent.
        dear = (1 + harm) * level / prices.sum(axis=1, keepdims=True)
        spent = (sinrs * dear).mean(axis=2, keepdims=True)
        shaped = _reshaped(sinrs, dear, *marginal) if shapes else sinrs
        budgets = spent + min(radius / users, 1) * np.arange(-_REACH, _REACH + 1) / _REACH
        factors = np.maximum(budgets, 1e-9 * spent) / spent
        used = powers > 0
        effective = self._effective(shaped[:, :, None] * factors[..., None], used[:, :, None])
        costs = self._costs_at(effective, self._places(used)[..., None], _AIM)[:, :, :, None]
        moving = explores and len(self._counts) > 1
        if moving:
            moves = self._rng.random((points, users)) < (_MOVING if users > 1 else 1)
            others = self._other_counts(dear, spent * factors, moves)
            costs = np.concatenate([costs, others], axis=3)
        costs = costs.reshape(points, users, 2 * _REACH + 1, -1)
        values = self._traded(costs.min(axis=3))
        trades = best_exchange(np.where(budgets > 0, values, np.inf)) + _REACH
        at = np.arange(points)[:, None], np.arange(users), trades
        counts, modulations = np.divmod(costs[at].argmin(axis=2), len(self._outlook.modulations))
        if moving:
            mask = np.argsort(np.argsort(dear)) < self._counts[counts - 1, None]
            even = mask * spent / dear / mask.mean(axis=2, keepdims=True)
            shaped = np.where(counts[..., None] > 0, even, shaped)
        self._powers = self._powers_for(shaped * factors[at][..., None], modulations, level, slopes)

    def _traded(self, costs: FloatArray) -> FloatArray:
        """Each user's costs after each trade, in the form whose sum the knapsack is to lower."""
        if self._problem.objective != "worst":
            return costs
        scale = np.minimum(costs[..., _REACH], self._penalty).max(axis=1)[:, None, None] + 1e-300
        sharp = np.minimum(costs / scale, 2) ** _SHARPNESS + 1e-4 * costs / scale
        return np.where(
            costs < self._penalty, sharp, 2.0 ** (_SHARPNESS + 9) * costs / self._penalty
        )

    def _other_counts(self, dear: FloatArray, budgets: FloatArray, moves: np.ndarray) -> FloatArray:
        """The costs with each budget spread evenly over the cheapest so many subbands.

        They are (points, users, trades, counts, modulations), and infinite for a user who stays.
        """
        counts = self._counts[:, None]
        sampled = (counts * (np.arange(_SAMPLES) + 0.5) / _SAMPLES).astype(int)
        each = dear.shape[2] / counts / np.sort(dear[moves])[:, sampled]
        effective = self._effective(budgets[moves][..., None, None] * each[:, None], True)
        costs = np.full((*budgets.shape, *effective.shape[2:]), np.inf)
        costs[moves] = self._costs_at(
            effective[None], np.arange(len(counts)), _AIM, moves.nonzero()[1]
        )[0]
        return costs

    def _powers_for(
        self, targets: FloatArray, modulations: IntArray, level: FloatArray, slopes: FloatArray
    ) -> FloatArray:
        """A Newton step to those with which all users come equally near their `targets`."""
        powers, weights = targets * level, self._marginals(targets, modulations)[0]
        total = powers.sum(axis=1).mean(axis=1)
        powers /= total[:, None, None]
        after = level + np.einsum("nbij,njb->nib", slopes, powers - self._powers)
        after = np.maximum(after, 0.03 * level)
        points, users, _ = powers.shape
        system, sides = np.ones((points, users + 1, users + 1)), np.zeros((points, users + 1, 1))
        system[:, :-1, :-1], system[:, -1, -1] = self._jacobian(weights, powers, after, slopes), 0
        system[:, -1, :-1] = powers.mean(axis=2)
        sides[:, :-1, 0] = (weights * np.log(after / level)).sum(axis=2)
        powers *= np.exp(np.clip(np.linalg.solve(system, sides)[:, :-1], -1.5, 1.5))
        return powers / powers.sum(axis=1).mean(axis=1)[:, None, None]

    @staticmethod
    def _jacobian(
        weights: FloatArray, powers: FloatArray, level: FloatArray, slopes: FloatArray
    ) -> FloatArray:
        """How each user's ln SINR moves with the ln of each user's power."""
        coupling = np.einsum("nib,nbij,njb->nij", weights / level, slopes, powers)
        coupling *= (1 - 1e-9) / np.maximum(coupling.sum(axis=2, keepdims=True), 1)
        return np.eye(powers.shape[1]) - coupling

    def _marginals(self, sinrs: FloatArray, modulations: IntArray) -> tuple[FloatArray, ...]:
        """Each subband's weight in its user's effective SINR, and `marginal_information`."""
        slopes, bends = np.empty((2, *sinrs.shape))
        for number, modulation in enumerate(self._outlook.modulations):
            own = modulations == number
            slopes[own], bends[own] = marginal_information(sinrs[own], modulation)
        logs = np.where(sinrs > 0, slopes + np.log(sinrs + 1e-300), -np.inf)
        weights = np.exp(logs - logs.max(axis=2, keepdims=True))
        return weights / weights.sum(axis=2, keepdims=True), slopes, bends

    def _places(self, used: np.ndarray) -> IntArray:
        """Of the most subbands among `_counts` that each user has."""
        return np.searchsorted(self._counts, used.sum(axis=2), side="right") - 1

    def _effective(self, sinrs: FloatArray, used: np.ndarray | bool) -> FloatArray:
        return effective_sinrs(sinrs, self._outlook.modulations, used)

    def _costs_at(
        self, effective: FloatArray, places: IntArray, aim: float = 1, users: IntArray | None = None
    ) -> FloatArray:
        """From SINRs of shape (points, users, ..., modulations), unless other `users` are named."""
        users = np.arange(len(self._weights)) if users is None else users
        users = users.reshape(-1, *[1] * (effective.ndim - 3))
        effective = effective / self._margins[users, None]
        costs = self._outlook.curves.distortions(self._outlook.rows[users, places], effective)
        costs *= self._weights[users, None]
        if self._problem.max_distortion is None:
            return costs
        # It grows with the shortfall, which leads the search back above the floor.
        short = np.log((aim * self._outlook.floors[users, places] + 1e-300) / (effective + 1e-200))
        return costs + self._penalty * np.where(short > 0, 1 + short, 0)


def _reshaped(
    sinrs: FloatArray, dear: FloatArray, weights: FloatArray, slopes: FloatArray, bends: FloatArray
) -> FloatArray:
    """For the same cost, SINRs nearer to those at which every subband gives as much for it."""
    spent = sinrs * dear
    pace = 0.5 / np.maximum(bends, 0.25)
    worth = slopes - np.log(dear)
    level = (worth * spent * pace).sum(axis=2) / (spent * pace).sum(axis=2)
    moved = sinrs * np.exp(np.clip(pace * (worth - level[..., None]), -0.7, 0.7))
    used = sinrs > 0
    typical = (weights * moved).sum(axis=2, keepdims=True)
    moved = np.maximum(moved, np.minimum(_LEAST * typical, 2 * sinrs) * used)
    return moved * (spent.sum(axis=2) / (moved * dear).sum(axis=2))[..., None]
