"""Rungs that are fitted together, on made-up scores whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import Problem, solve
from muascc.codecs.transceiver import Silence
from muascc.distortion.table import DistortionTable, RungCodec
from muascc.measuring.curves import BERS, CUTS, until_first_error
from muascc.measuring.families import Ladder, Member
from muascc.measuring.smoothing import falling_fit

BITS = np.geomspace(200, 20_000, 24).round()


def error_rate(bits):
    return 0.3 + 0.6 / (1 + (bits / 300) ** 1.5)


def ladder_of(budgets, pictures, receiver="lose", main=1):
    codec = RungCodec("own", receiver, True)
    members = [Member(Silence(), codec, {}, bits, n % main == 0) for n, bits in enumerate(budgets)]
    return Ladder(members, pictures)


def test_the_solver_picks_lucky_raw_rungs_and_not_fitted_ones():
    rng, ladder, misses = np.random.default_rng(0), ladder_of(BITS, 192), {"raw": [], "fit": []}
    for _ in range(12):
        scores = [{"x": 1.0 * (rng.random(192) < error_rate(b)), "bits": [b] * 192} for b in BITS]
        fitted = ladder.rungs(scores, "x", [1.0] * 192, {})
        for name, rungs in (("raw", [replace(r, measured=r.raw) for r in fitted]), ("fit", fitted)):
            table = DistortionTable({"x": tuple(rungs)})
            plan = solve(Problem(table, ["x"], [[30]], [1], 1, 7000, 256, curves="measured"), "rzf")
            misses[name].append(error_rate(plan.source_bits[0]) - plan.distortion)
        assert (np.diff([rung.clean_distortion for rung in fitted]) <= 0).all()

    error = np.sqrt(0.3 * 0.7 / 192)
    assert np.mean(misses["raw"]) > 1.3 * error
    assert abs(np.mean(misses["fit"])) < 0.6 * error


def test_a_few_cuts_of_a_few_rungs_give_every_rungs_curve():
    rng, count, budgets = np.random.default_rng(1), 240, np.geomspace(1000, 64_000, 13).round()
    hardness, lost = rng.lognormal(0, 0.3, count), np.full(count, 0.8)

    def clean(bits):
        return hardness * (bits / 20) ** -0.5

    def at_cut(bits, share):
        return clean(bits) + (lost - clean(bits)) * (1 - share) ** (2 + np.log10(bits / 1000))

    ladder, scores = ladder_of(budgets, count, "stop", main=4), []
    for bits in budgets[::4]:
        scores.append({"x": clean(bits), "bits": [bits] * count})
        for share in CUTS:
            taken = ladder.levels[len(scores)].pictures
            scores.append({"x": at_cut(bits, share)[taken] * rng.normal(1, 0.1, len(taken))})
    rungs = ladder.rungs(scores, "x", lost, {})

    assert sum(len(own["x"]) for own in scores) < 2 * 4 * count
    assert [rung.raw is not None for rung in rungs] == [n % 4 == 0 for n in range(13)]
    for rung, bits in zip(rungs, budgets, strict=True):
        cuts = [at_cut(bits, share) for share in CUTS]
        truth = until_first_error(clean(bits), lost, [bits] * count, BERS, cuts).mean(axis=0)
        assert rung.measured.distortion == approx(truth, abs=0.02)
        assert rung.clean_distortion == approx(truth[0], rel=0.002)
        assert (np.diff(rung.measured.distortion) >= 0).all()


@pytest.mark.parametrize("values", [[0.2], [0, 0, 0], [0.5, 0, 0], [0.3, 0.3], [40, 2e-2, 1e-4]])
def test_exact_means_that_never_rise_stay_as_they_are(values):
    bits = 100 * 3.0 ** np.arange(len(values))

    assert falling_fit(bits, values, np.zeros(len(values))) == approx(values, rel=1e-3, abs=1e-7)


def test_a_rung_that_is_truly_worse_than_a_shorter_one_is_named(caplog):
    scores = [{"x": [each] * 9, "bits": [8] * 9} for each in (0.3, 0.1, 0.2)]
    ladder_of([100, 200, 400], 9).rungs(scores, "x", [1] * 9, {})

    assert "400 bits was measured as 0.2" in caplog.text


def test_a_rung_with_no_error_by_luck_does_not_clear_those_above_it():
    rates = [0.3, 0.1, 0, 0.03, 0.02, 0.02]
    scores = [
        {"x": np.roll(np.arange(200) < 200 * rate, 30 * n) * 1.0, "bits": [8] * 200}
        for n, rate in enumerate(rates)
    ]

    rungs = ladder_of(1000 * 2 ** np.arange(6), 200).rungs(scores, "x", [1] * 200, {})
    assert 0.005 < rungs[-1].clean_distortion < 0.025
