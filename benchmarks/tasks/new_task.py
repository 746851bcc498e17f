"""The time to measure a new task on 200 pictures of 256 × 256, with the codec that ships.

python -m benchmarks.tasks.new_task CUB_200_2011
"""

import sys
import time

import numpy as np

from muascc import load_codec, measure
from muascc.data import CUBDataModule
from muascc.tasks import Metric


class Edges:
    name, metric = "edges", Metric("edge error")

    def score(self, received, sample):
        got, sent = (np.hypot(*np.gradient(p.mean(axis=2))) for p in (received, sample.picture))
        return np.abs(got - sent).sum() / max((got + sent).sum(), 1)


if __name__ == "__main__":
    started, pictures = time.perf_counter(), CUBDataModule(root=sys.argv[1], max_fit=200)
    table = measure(
        load_codec(), [Edges()], pictures, [2000, 8000, 30_000], between=9, progress=False
    )
    print(f"{table.summary}: {time.perf_counter() - started:.0f} s")
