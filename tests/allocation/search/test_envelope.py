import numpy as np
import pytest
from pytest import approx

from muascc.allocation.search.envelope import Envelope


@pytest.mark.parametrize("curves", ["logistic", "measured"])
@pytest.mark.parametrize("ber_model", ["exact", "paper"])
@pytest.mark.parametrize("blocklength", [8, 256, 100_000])
def test_the_envelope_is_the_best_of_all_rungs(
    seeded_problem, rough_table, distortion_at, curves, ber_model, blocklength
):
    problem = seeded_problem(
        users=4,
        table=rough_table,
        channel_uses=[7000, 300, 7000, 1e6],
        curves=curves,
        ber_model=ber_model,
        blocklength=blocklength,
    )
    sinrs = 10 ** np.random.default_rng(0).uniform(-4, 5, (2000, 4))
    sinrs[:2] = [[0], [1e15]]

    envelope = Envelope(problem.options, problem.weights)

    totals = envelope(sinrs[..., None]).sum(axis=(-2, -1))
    assert totals == approx(distortion_at(problem, sinrs), rel=1e-12)
