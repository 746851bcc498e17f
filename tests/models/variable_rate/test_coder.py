import numpy as np
import pytest
from skimage.data import chelsea

from muascc.models.entropy.tables import LEVELS, SHIFTS
from muascc.models.variable_rate import coder
from muascc.models.variable_rate.cells import Cells, Guides, blurs, fit_drift, slopes
from muascc.models.variable_rate.exact_prior import exact_log2
from muascc.models.variable_rate.header import Drift


def test_a_dead_zone_grows_with_the_bits_that_a_one_costs_more_than_a_zero():
    shares = np.ones((LEVELS, 3), int)
    shares[:4, 0] = 2**20, 2**7, 2**2, 1
    shares[-1, 0] = 2**20

    zones = coder.dead_zones(np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0))))

    assert zones[:4] == pytest.approx([0.45, 0.2, 0, 0])
    assert SHIFTS[-1] > 0 and zones[-1] == 0


def test_our_logarithm_is_the_librarys():
    values = np.geomspace(1e-8, 1e8, 1001)

    assert exact_log2(values) == pytest.approx(np.log2(values), abs=1e-14)


def test_a_drift_is_found_again_in_the_latents_that_it_moved():
    rng = np.random.default_rng(0)
    spread = np.geomspace(5, 0.3, 20)
    drift = Drift(shrinkage=30, noise=12)
    after = rng.normal(size=(40, 40, 20)) * spread
    noise = rng.laplace(size=after.shape) * blurs(drift, spread)
    before = (after - noise) / slopes(drift, spread)

    assert fit_drift(Cells(before, before - 1, before + 1), before, after, spread) == drift


def test_dead_zones_give_a_better_picture_than_plain_rounding(codec, similarity, monkeypatch):
    picture = chelsea()[:256, 100:356]
    zoned = codec.decompress(codec.compress(picture, 40000))

    monkeypatch.setattr(codec._coder, "_dead_zones", np.zeros(LEVELS))
    plain = codec.decompress(codec.compress(picture, 40000))

    assert similarity(zoned, picture) > similarity(plain, picture)


def test_symbols_cut_from_a_whole_layer_take_their_means_where_earlier_cells_allow():
    values = np.array([3.0, 3.0])
    lows = np.array([-9.0, 2.0])
    highs = np.array([15.0, 4.0])
    guides = Guides(values, lows, highs, np.zeros(2), np.zeros(2), np.zeros(2, int))

    assert guides.unchanged(whole=True).values.tolist() == [0, 3]
    assert guides.unchanged(whole=False).values.tolist() == [3, 3]
