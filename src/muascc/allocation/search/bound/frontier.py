"""The open boxes of branch and bound, refined within limits on time and memory."""

import time

import numpy as np

from muascc.allocation.search.bound.boxes import Boxes
from muascc.allocation.search.bound.branching import CELLS, cutoff, refine
from muascc.allocation.search.incumbents import Incumbents
from muascc.arrays import FloatArray

# Boxes are refined in batches whose arrays hold about this many numbers, and so stay in the cache.
_BATCH_NUMBERS = 24_000
# A round holds the open boxes, their children, and a copy of both while it joins and sorts them.
_PEAK_OVER_OPEN = 6


class Frontier:
    """The open boxes of all draws, refined together and lowest bound first.

    Attributes:
        stopped: for each draw that was given up, the limit it reached.
    """

    def __init__(self, incumbents: Incumbents, gap: float) -> None:
        self._incumbents, self._gap = incumbents, gap
        draws, users = incumbents.shares.shape
        self._unsearched = np.full(draws, np.inf)
        self.stopped: dict[int, str] = {}
        floors = 0 if incumbents.floors is None else incumbents.floors.sinrs
        self._boxes = Boxes.whole(incumbents.served, floors).on_simplex()
        self._seconds = np.zeros(draws)
        self._batch = max(1, _BATCH_NUMBERS // (users * (users + CELLS)))

    def run(self, seconds: float, megabytes: float, deadline: float = np.inf) -> FloatArray:
        """Improve the incumbents until no box is open, and return each draw's lower bound.

        A batch's time is shared out among its boxes, so `seconds` holds for each draw.
        `deadline`, a reading of `time.perf_counter`, holds for all.
        """
        while len(self._boxes):
            self._round(seconds)
            if time.perf_counter() > deadline:
                self._give_up(np.unique(self._boxes.draw).tolist(), "its time limit")
            if self._seconds.max() > seconds:
                late = self._boxes.draw[self._seconds[self._boxes.draw] > seconds]
                self._give_up(np.unique(late).tolist(), f"time_limit_s={seconds:g}")
            while self._boxes.nbytes * _PEAK_OVER_OPEN > megabytes * 1e6:
                largest = int(np.bincount(self._boxes.draw).argmax())
                self._give_up([largest], f"memory_limit_mb={megabytes:g}")
        # The cutoff only falls, so whatever was ruled out on the way lies above its last value.
        return np.maximum(np.minimum(self._unsearched, cutoff(self._incumbents, self._gap)), 0)

    def _round(self, seconds: float) -> None:
        """Refine the more promising half of the boxes, or all of them if they are few."""
        boxes = self._boxes
        self._incumbents.iterations[boxes.draw] += 1
        count = max(len(boxes) // 2, self._batch * min(len(self._seconds), 16))
        if count < len(boxes):
            promise = boxes.bound / self._incumbents.distortion[boxes.draw]
            boxes = boxes.take(np.argsort(promise))
        parts, done = [], 0
        while done < min(count, len(boxes)):
            started = time.perf_counter()
            batch = boxes.take(np.arange(done, min(done + self._batch, len(boxes))))
            parts.append(refine(batch, self._incumbents, self._gap))
            done += len(batch)
            np.add.at(self._seconds, batch.draw, (time.perf_counter() - started) / len(batch))
            if self._seconds[batch.draw].max() > seconds:
                break
        if done < len(boxes):
            parts.append(boxes.take(np.arange(done, len(boxes))))
        boxes = Boxes.joined(parts)
        self._boxes = boxes.where(boxes.bound < cutoff(self._incumbents, self._gap)[boxes.draw])

    def _give_up(self, draws: list[int], limit: str) -> None:
        dropped = np.isin(self._boxes.draw, draws)
        np.minimum.at(self._unsearched, self._boxes.draw[dropped], self._boxes.bound[dropped])
        self.stopped |= dict.fromkeys(draws, limit)
        self._boxes = self._boxes.where(~dropped)
