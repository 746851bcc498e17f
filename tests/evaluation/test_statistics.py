import numpy as np
from pytest import approx

from muascc.simulation.statistics import summarise, summarise_share

# With two values, the margin is this quantile of Student's t times half their distance.
QUANTILE = 12.7062


def ends(values, **options):
    found = summarise(np.array(values), **options)
    return found["low"], found["high"]


def test_an_interval_is_cut_off_only_where_it_leaves_the_range():
    assert ends([0.92, 0.98]) == approx((0.95 - 0.03 * QUANTILE, 1), abs=1e-5)
    assert ends([0.02, 0.08]) == approx((0, 0.05 + 0.03 * QUANTILE), abs=1e-5)
    assert ends([0.0, 1.0]) == (0, 1)


def test_a_weighted_sum_reaches_up_to_its_own_ceiling():
    assert ends([0.4, 0.9], ceiling=2) == (0, 2)


def test_values_beyond_the_range_keep_their_whole_interval():
    assert ends([30.0, 32.0]) == approx((31 - QUANTILE, 31 + QUANTILE), abs=1e-4)
    assert ends([-0.1, 0.1]) == approx((-0.1 * QUANTILE, 1), abs=1e-5)


def test_an_outage_that_no_draw_shows_may_still_be_as_likely_as_the_binomial_allows():
    estimate = summarise_share(np.zeros(20))

    clopper_pearson = 1 - 0.025 ** (1 / 20)
    assert estimate.mean == 0
    assert estimate.interval == approx((0, clopper_pearson), abs=0.015)
