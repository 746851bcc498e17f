from dataclasses import astuple

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import curve_fit
from scipy.special import expit

from muascc.distortion.curves import Logistic, MeasuredCurve, fit_logistic, largest_error

AT = np.append(-np.inf, np.linspace(-9, -0.31, 36))


@pytest.mark.parametrize("first", [0, 1], ids=["with a clean link", "without"])
@pytest.mark.parametrize(
    "known",
    [
        (0.05, 0.8, 3.0, -4.5),
        (0.0, 1.0, 1.5, -4.0),
        (0.6, 0.39, 8.0, -2.0),
        (0.1, 0.8, 2.0, -0.5),
        (2e-4, 3e-3, 2.0, -5.0),
        (40.0, 5000.0, 2.5, -4.0),
        (-3.0, 2.0, 2.0, -6.0),
    ],
)
def test_the_fit_recovers_known_parameters(known, first):
    curve = MeasuredCurve(10 ** AT[first:], Logistic(*known)(AT[first:]))

    assert astuple(fit_logistic(curve)) == approx(known, rel=1e-4, abs=1e-7)


def test_on_noisy_points_the_fit_is_the_least_squares_one_through_the_clean_link():
    points = Logistic(0.1, 0.7, 3.0, -4.0)(AT) + np.random.default_rng(0).normal(0, 0.01, 37)

    fit = fit_logistic(MeasuredCurve(10**AT, points))

    def model(x, height, slope, midpoint):
        return points[0] + height * expit(slope * (x - midpoint))

    expected, _ = curve_fit(model, AT[1:], points[1:], (0.7, 3, -4))
    assert astuple(fit) == approx((points[0], *expected), rel=1e-3)


def test_the_curve_stays_below_one_where_a_free_fit_would_overshoot():
    fit = fit_logistic(MeasuredCurve(10**AT, 1 - 0.7 * np.exp(-2e4 * 10**AT)))

    assert fit.d_source + fit.d_channel == approx(1)
    assert fit.d_source + fit.d_channel <= 1


@pytest.mark.parametrize("level", [0.0, 0.4, 1.0])
def test_flat_points_give_a_flat_curve(level):
    assert fit_logistic(MeasuredCurve(10**AT, [level] * 37))(AT) == approx(level)


@pytest.mark.parametrize("index", [0, 20])
def test_the_largest_error_is_that_of_the_worst_point(index):
    logistic = Logistic(0.1, 0.8, 3.0, -4.0)
    points = logistic(AT) - 0.03 * (np.arange(37) == index)

    assert largest_error(logistic, MeasuredCurve(10**AT, points)) == approx(0.03)


def test_curves_that_reach_exactly_one_are_fitted():
    bers = (0, 1e-6, 1e-5, 1e-4, 1e-2)
    for clean in np.arange(1, 60) / 100:
        fit = fit_logistic(MeasuredCurve(bers, (clean, 0.64, 0.73, 0.75, 1.0)))
        assert fit.d_source == approx(clean) and 0.75 < fit(-2) <= 1
