"""Rungs that are scored on a subset of the images, as they are beside a training."""

import numpy as np
import torch
from pytest import approx

from muascc.measuring.driver import Driver
from muascc.measuring.ladders import CodecLadder
from muascc.measuring.rungs import TableContext
from muascc.measuring.scorer import Scorer
from muascc.tasks import Mse

CPU = torch.device("cpu")


class Coarse:
    """Sends one pixel of each square, row by row. What does not come is grey."""

    reads_prefixes = True

    def __init__(self, side):
        self.side = side

    def compress(self, picture):
        return picture[:: self.side, :: self.side].tobytes()

    def decompress(self, data):
        count = 32 // self.side
        small = np.frombuffer(data.ljust(3 * count**2, b"\x80"), np.uint8).reshape(count, count, 3)
        return small.repeat(self.side, 0).repeat(self.side, 1)


def raw_rungs(images, subset):
    ladder = CodecLadder.on_subset([Coarse(side) for side in (8, 4, 2)], [], subset, len(images))
    scorer = Scorer(Driver(images, CPU, progress=False), None, "coarse")
    context = TableContext(["mse"], {"label": "Coarse"}, raw_rungs=True)
    return ladder.measure(scorer, [Mse()], context).ladder("mse")


def test_a_subset_gives_the_curves_of_all_the_images_within_their_standard_errors(tiny_data):
    images = tiny_data.dataset("fit")

    estimates = raw_rungs(images, subset=16)
    truths = raw_rungs(images, subset=None)

    assert [rung.details["images"] for rung in estimates] == [16, 16, 48]
    assert [rung.details["images"] for rung in truths] == [48, 48, 48]
    assert estimates[-1].measured.distortion == approx(truths[-1].measured.distortion)
    for estimate, truth in zip(estimates, truths, strict=True):
        misses = np.subtract(estimate.measured.distortion, truth.measured.distortion)
        assert (np.abs(misses) <= 3 * np.array(estimate.measured.standard_error)).all()
