"""The solver `global`: branch and bound on (P1), within limits on time and memory."""

import time
from dataclasses import replace

import numpy as np

from muascc.allocation import checks
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.search.boxes import Boxes
from muascc.allocation.search.branching import CELLS, cutoff, refine
from muascc.allocation.search.exchange import exchange_power
from muascc.allocation.search.incumbents import Incumbents
from muascc.arrays import ComplexArray

# Boxes are refined in batches whose arrays hold about this many numbers, and so stay in the cache.
_BATCH_NUMBERS = 24_000
# From this many users on, starting from `fast` saves more than it costs.
_WARM_START_USERS = 5
# A round holds the open boxes, their children, and a copy of both while it joins and sorts them.
_PEAK_OVER_OPEN = 6


def solve_global(
    problem: Problem,
    channels: ComplexArray,
    *,
    gap: float = 1e-4,
    time_limit_s: float | None = 60.0,
    memory_limit_mb: float = 512.0,
) -> list[Plan]:
    """One plan, with a proven `lower_bound`, for each of a stack of channels.

    Args:
        gap: stop when distortion − lower_bound ≤ gap × distortion.
        time_limit_s: for each draw; None for no limit.
        memory_limit_mb: for the open boxes.
    """
    gap = checks.number("gap", gap, 1e-8, 0.5)
    seconds = np.inf
    if time_limit_s is not None:
        seconds = checks.number("time_limit_s", time_limit_s, 0, np.inf)
    megabytes = checks.number("memory_limit_mb", memory_limit_mb, 0, np.inf)

    incumbents = Incumbents(problem, channels)
    if problem.users >= _WARM_START_USERS:
        exchange_power(incumbents)
    # The margin keeps the gap closed when the plan is scored again on the downlink.
    search = _Search(incumbents, 0.999 * gap)
    search.run(seconds, megabytes)
    proven = np.maximum(np.minimum(search.unsearched, cutoff(incumbents, search.gap)), 0)

    plans = []
    for draw, plan in enumerate(incumbents.plans("global")):
        bound, notes = min(float(proven[draw]), plan.distortion), plan.notes
        if draw in search.stopped and bound < plan.distortion * (1 - gap):
            notes += (
                f"global reached {search.stopped[draw]} with the gap still open at "
                f"{1 - bound / plan.distortion:.2g}, above the {gap:g} asked for; this is its best "
                "plan. Raise the limit or the gap to finish the proof",
            )
        plans.append(replace(plan, lower_bound=bound, notes=notes))
    return plans


class _Search:
    """The open boxes of all draws, refined together and lowest bound first.

    Attributes:
        unsearched: (draws,), the least bound among the boxes given up.
        stopped: for each draw that was given up, the limit it reached.
    """

    def __init__(self, incumbents: Incumbents, gap: float) -> None:
        self.incumbents, self.gap = incumbents, gap
        draws, users = incumbents.shares.shape
        self.unsearched = np.full(draws, np.inf)
        self.stopped: dict[int, str] = {}
        self._boxes = Boxes.whole(draws, incumbents.problem.weights).on_simplex()
        self._seconds = np.zeros(draws)
        self._batch = max(1, _BATCH_NUMBERS // (users * (users + CELLS)))

    def run(self, seconds: float, megabytes: float) -> None:
        while len(self._boxes):
            self._round(seconds)
            if self._seconds.max() > seconds:
                late = self._boxes.draw[self._seconds[self._boxes.draw] > seconds]
                self._give_up(np.unique(late).tolist(), f"time_limit_s={seconds:g}")
            while self._boxes.nbytes * _PEAK_OVER_OPEN > megabytes * 1e6:
                largest = int(np.bincount(self._boxes.draw).argmax())
                self._give_up([largest], f"memory_limit_mb={megabytes:g}")

    def _round(self, seconds: float) -> None:
        """Refine the more promising half of the boxes, or all of them if they are few."""
        boxes = self._boxes
        count = max(len(boxes) // 2, self._batch * min(len(self._seconds), 16))
        if count < len(boxes):
            # Ranks within each draw would be fairer, but the ratio is comparable across draws.
            promise = boxes.bound / self.incumbents.distortion[boxes.draw]
            boxes = boxes.take(np.argsort(promise))
        parts, done = [], 0
        while done < min(count, len(boxes)):
            started = time.perf_counter()
            batch = boxes.take(np.arange(done, min(done + self._batch, len(boxes))))
            parts.append(refine(batch, self.incumbents, self.gap))
            done += len(batch)
            np.add.at(self._seconds, batch.draw, (time.perf_counter() - started) / len(batch))
            if self._seconds[batch.draw].max() > seconds:
                break
        if done < len(boxes):
            parts.append(boxes.take(np.arange(done, len(boxes))))
        boxes = Boxes.joined(parts)
        self._boxes = boxes.where(boxes.bound < cutoff(self.incumbents, self.gap)[boxes.draw])

    def _give_up(self, draws: list[int], limit: str) -> None:
        dropped = np.isin(self._boxes.draw, draws)
        np.minimum.at(self.unsearched, self._boxes.draw[dropped], self._boxes.bound[dropped])
        self.stopped |= dict.fromkeys(draws, limit)
        self._boxes = self._boxes.where(~dropped)
