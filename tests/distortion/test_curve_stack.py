import numpy as np
import pytest
from pytest import approx

from muascc.distortion.curves import Logistic, MeasuredCurve, stack_curves

LOGISTICS = [Logistic(0.1, 0.7, 3, -4), Logistic(0, 0.2, 0.5, -2)]
MEASURED = [
    MeasuredCurve((0, 1e-7, 1e-5, 1e-3, 0.1), (0.1, 0.11, 0.3, 0.28, 0.9)),
    MeasuredCurve((1e-4, 1e-2), (0.2, 0.6)),
    MeasuredCurve((0, 1e-9, 1e-6, 0.5), (0, 0.001, 0.4, 1)),
]


@pytest.mark.parametrize("curves", [LOGISTICS, MEASURED])
def test_a_stack_reads_as_its_curves_do(curves):
    bers = np.r_[-np.inf, -5000, np.linspace(-12, 0, 241)]

    read = stack_curves(curves)(np.arange(len(curves))[:, None], bers)

    assert read == approx(np.array([curve(bers) for curve in curves]), abs=1e-13)
