"""The layers, HARQ rounds and modes with the least expected distortion, by dynamic programming.

Let F(n) be the chance, in one state of the channel, that the base layer fails after n channel uses.
The round that ends at n, after one that ended at m, is acknowledged with the chance F(m) − F(n).
That weights the states, and so brackets the SNR for which the layers after it are chosen.

A layer lowers the distortion from D(B) to D(b + s B) with the chance that it arrives. Here b is its
bits, B the single stream that the layers before it are as good as, and s the share that the codec
reuses of those. A later layer is never safer than an earlier one, so it is taken to arrive only if
that does.

The base and its rounds are chosen for one refining layer. If there may be more, the channel uses
after each acknowledgement are then divided among them.
"""

from typing import NamedTuple

import numpy as np

from muascc.arrays import FloatArray
from muascc.coding.framing import room_for_one
from muascc.simulation.send.block_errors import BlockErrors
from muascc.simulation.send.rate_distortion import RateDistortion
from muascc.simulation.transport.harq import LayerSchedule, Round, TransportBlock

# Where a stream's length is a state of the search, every so many payloads of the grid are tried.
_STRIDE = 3
# Of schedules that are equally good, the one that spends fewer channel uses wins by this much.
_THRIFT = 1e-5


class _Layer(NamedTuple):
    """A block, by its places on the grid of a `BlockErrors`."""

    steps: int
    payload: int


class _Base(NamedTuple):
    """A base layer, by its payload's place and the step at which each of its rounds ends."""

    expected_distortion: float
    payload: int
    ends: list[int]


class Scheduler:
    """It chooses for one image on one channel.

    Args:
        reused_share: see `ImageLayers`.
    """

    def __init__(self, errors: BlockErrors, curve: RateDistortion, reused_share: float) -> None:
        self._errors = errors
        self._curve = curve
        self._reused_share = reused_share
        rooms = [room_for_one(1, payload) // 8 * 8 for payload in errors.payloads.tolist()]
        self._stream_bits = np.array(rooms, float)
        self._success = np.where(errors.bits_per_symbol[..., None], 1 - errors.failure, 0)

    def without_feedback(self, layers: int) -> LayerSchedule | None:
        """At most so many layers in turn. None if no stream of the image can arrive."""
        chosen = self._best_layers(self._errors.weights, self._errors.steps, 0, layers)
        if not chosen:
            return None
        base, *refinements = map(self._block, chosen)
        return LayerSchedule(base, (tuple(refinements),), is_acknowledged=False)

    def with_harq(self, rounds: int, layers: int) -> LayerSchedule | None:
        """A base of at most so many rounds, and at most `layers` − 1 refinements."""
        errors = self._errors
        is_useful = self._curve(self._stream_bits) < self._curve.lost
        payloads = np.flatnonzero(is_useful & errors.bits_per_symbol[-1].astype(bool))
        if not len(payloads):
            return None
        coarse = min(self._best_rounds(payload, rounds, layers) for payload in payloads[::_STRIDE])
        nearby = payloads[np.abs(payloads - coarse.payload) < _STRIDE]
        base = min(self._best_rounds(payload, rounds, layers) for payload in nearby)

        base_rounds = []
        refinements = []
        failure = errors.failure[:, base.payload]
        for start, end in zip([0, *base.ends[:-1]], base.ends, strict=True):
            symbols = int(errors.symbols[end] - errors.symbols[start])
            base_rounds.append(Round(symbols, int(errors.bits_per_symbol[end, base.payload])))
            acknowledged = errors.weights * (failure[start] - failure[end])
            base_bits = self._stream_bits[base.payload]
            later = self._best_layers(acknowledged, errors.steps - end, base_bits, layers - 1)
            refinements.append(tuple(map(self._block, later)))
        block = TransportBlock.carrying(int(errors.payloads[base.payload]), base_rounds)
        return LayerSchedule(block, tuple(refinements), is_acknowledged=True)

    def _best_rounds(self, payload: int, rounds: int, layers: int) -> _Base:
        """For a base of this payload."""
        costs = self._round_costs(payload, layers > 1)
        outages = self._errors.failure[:, payload] @ self._errors.weights
        # By the step at which the latest round ends: the least cost so far, and the rounds' ends.
        least = np.r_[0, np.full(self._errors.steps, np.inf)]
        ends: list[list[int]] = [[] for _ in least]
        best = _Base(np.inf, payload, [])
        for _ in range(min(rounds, self._errors.steps)):
            totals = least[:, None] + costs
            least = totals.min(axis=0)
            ends = [[*ends[start], end] for end, start in enumerate(totals.argmin(axis=0).tolist())]
            distortions = least + outages * self._curve.lost
            last = int(distortions.argmin())
            if distortions[last] < best.expected_distortion:
                best = _Base(float(distortions[last]), payload, ends[last])
        return best

    def _round_costs(self, payload: int, is_refined: bool) -> FloatArray:
        """What a round adds to the expected distortion, by the steps at which it starts and ends.

        That is the chance that it is acknowledged, times the mean distortion if it is.
        """
        errors = self._errors
        base_bits = self._stream_bits[payload]
        base_distortion = float(self._curve(base_bits))
        still_lost = errors.failure[:, payload] * errors.weights
        outages = still_lost.sum(axis=1, dtype=float)
        chances = outages[:, None] - outages
        steps = np.arange(errors.steps + 1)
        step_cost = _THRIFT * (self._curve.lost - base_distortion) / errors.steps
        costs = chances * (base_distortion + step_cost * steps)
        if is_refined:
            gains = self._gains(base_bits).astype(np.float32)
            for end in steps[1:-1]:
                acknowledged = still_lost[:end] - still_lost[end]
                refined = acknowledged @ self._success[errors.steps - end].T
                costs[:end, end] -= (refined * gains).max(axis=1)
        is_possible = (steps[:, None] < steps) & errors.bits_per_symbol[:, payload].astype(bool)
        return np.where(is_possible, costs, np.inf)

    def _best_layers(
        self, weights: FloatArray, steps: int, bits_before: float, layers: int
    ) -> list[_Layer]:
        """At most so many layers in so many steps, for states of the channel with these weights."""
        chances = (self._success[: steps + 1] @ weights).astype(float)
        states = self._stream_bits[::_STRIDE]
        # The greatest expected gain of 0, 1, … further layers, by the steps left and the state.
        later_gains = [np.zeros((steps + 1, len(states)))]
        for _ in range(layers - 1):
            options = (self._options(chances, bits, later_gains[-1]) for bits in states)
            later_gains.append(np.stack([gains.max(axis=(1, 2)) for gains in options], axis=1))

        chosen = []
        for later in reversed(later_gains[:layers]):
            options_now = self._options(chances, bits_before, later)[steps]
            if options_now.max() <= 0:
                break
            # Of equal options it takes the longest block, as unused channel uses gain nothing.
            fewer_steps, payload = np.unravel_index(options_now[::-1].argmax(), options_now.shape)
            chosen.append(_Layer(len(options_now) - 1 - int(fewer_steps), int(payload)))
            steps -= chosen[-1].steps
            bits_before = float(self._equivalent_bits(bits_before)[payload])
        return chosen

    def _options(self, chances: FloatArray, bits_before: float, later: FloatArray) -> FloatArray:
        """The expected gain of a next layer and of those after it, or 0 if it is of no use.

        Its axes are the steps that are left, the layer's steps, and its payload.
        """
        gains = chances * self._gains(bits_before)
        states = np.log(self._stream_bits[::_STRIDE])
        reached = np.log(self._equivalent_bits(bits_before))
        afterwards = np.array([np.interp(reached, states, by_state) for by_state in later])
        steps = np.arange(len(chances))
        steps_after = steps[:, None] - steps
        is_possible = (steps_after >= 0)[..., None] & (gains > 0)
        return np.where(is_possible, gains + afterwards[steps_after], 0)

    def _gains(self, bits_before: float) -> FloatArray:
        """How far a layer of each payload lowers the distortion."""
        after = self._curve(self._equivalent_bits(bits_before))
        return np.maximum(self._curve(bits_before) - after, 0)

    def _equivalent_bits(self, bits_before: float) -> FloatArray:
        return self._stream_bits + self._reused_share * bits_before

    def _block(self, layer: _Layer) -> TransportBlock:
        errors = self._errors
        only_round = Round(int(errors.symbols[layer.steps]), int(errors.bits_per_symbol[layer]))
        return TransportBlock.carrying(int(errors.payloads[layer.payload]), [only_round])
