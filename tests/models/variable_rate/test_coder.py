import numpy as np
import pytest
from skimage.data import chelsea

from muascc.models.entropy.tables import LEVELS, SHIFTS
from muascc.models.variable_rate import coder


def test_a_dead_zone_grows_with_the_bits_that_a_one_costs_more_than_a_zero():
    shares = np.ones((LEVELS, 3), int)
    shares[:4, 0] = 2**20, 2**7, 2**2, 1
    shares[-1, 0] = 2**20

    zones = coder.dead_zones(np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0))))

    assert zones[:4] == pytest.approx([0.45, 0.2, 0, 0])
    assert SHIFTS[-1] > 0 and zones[-1] == 0


def test_dead_zones_give_a_better_picture_than_plain_rounding(codec, similarity, monkeypatch):
    picture = chelsea()[:256, 100:356]
    zoned = codec.decompress(codec.compress(picture, 40000))

    monkeypatch.setattr(codec._coder, "_dead_zones", np.zeros(LEVELS))
    plain = codec.decompress(codec.compress(picture, 40000))

    assert similarity(zoned, picture) > similarity(plain, picture)
