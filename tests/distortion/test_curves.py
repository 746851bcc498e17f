import numpy as np
import pytest
from pytest import approx

from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BERS = np.append(0, np.geomspace(1e-9, 0.5, 36))


def any_error_loses_the_image(ber):
    return 0.1 + 0.8 * -np.expm1(20_000 * np.log1p(-ber))


def test_the_logistic_runs_from_the_clean_value_through_its_midpoint_to_the_ceiling():
    curve = Logistic(0.1, 0.8, 3.0, -4.0)

    assert curve([-np.inf, -1e4, -4, -4 + np.log(3) / 3, 20]) == approx([0.1, 0.1, 0.5, 0.7, 0.9])


def test_a_measured_curve_follows_the_truth_between_and_below_its_points():
    curve = MeasuredCurve(BERS, any_error_loses_the_image(BERS))
    at = np.linspace(-13, -0.4, 999)

    assert curve(at) - 0.1 == approx(any_error_loses_the_image(10**at) - 0.1, rel=0.02)
    assert curve([-np.inf, 0]) == approx([0.1, 0.9])


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_curve_is_read_as_monotone_and_keeps_its_clean_value(seed):
    noisy = any_error_loses_the_image(BERS) + np.random.default_rng(seed).normal(0, 0.02, 37)
    curve = MeasuredCurve(BERS, noisy)

    assert np.diff(curve(np.linspace(-12, 0, 5000))).min() >= -1e-15
    assert curve(-np.inf) == noisy[0]
    assert curve.distortion == tuple(noisy)


@pytest.mark.parametrize(
    ("kind", "arguments", "named"),
    [
        (Logistic, (np.nan, 0.8, 3, -4), "d_source"),
        (Logistic, (0.1, -0.1, 3, -4), "d_channel"),
        (Logistic, (0.1, 0.8, 0, -4), "slope"),
        (Logistic, (0.1, 0.8, 3, "-4"), "midpoint"),
        (MeasuredCurve, ((0, 0.1), (0.1, 0.2)), "at least 2"),
        (MeasuredCurve, ((0.2, 0.1), (0.1, 0.2)), "ber must rise"),
        (MeasuredCurve, ((0.1, 0.2), (0.1,)), "distortion has 1"),
        (MeasuredCurve, ((0.1, 0.2), (0.1, 0.2), (0, -1)), "standard_error"),
    ],
)
def test_an_impossible_curve_is_refused_by_field(kind, arguments, named):
    with pytest.raises(InputError, match=named):
        kind(*arguments)
