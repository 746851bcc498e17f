"""Rungs that are fitted together, on made-up scores whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import Problem, measure, solve
from muascc.codecs.transceiver import Silence
from muascc.distortion.curves import MeasuredCurve
from muascc.distortion.digital import DistortionTable
from muascc.distortion.rung import Rung, RungCodec
from muascc.measuring.curves import BERS, CUTS, until_first_error
from muascc.measuring.driver import Level
from muascc.measuring.rungs import FEW_IMAGES, RungScores, TableContext, task_ladder, with_scores
from muascc.measuring.smoothing import falling_fit, smoothed

BITS = np.geomspace(200, 20_000, 24).round()


def error_rate(bits):
    return 0.3 + 0.6 / (1 + (bits / 300) ** 1.5)


def unscored(budgets, image_count, receiver="lose", main=1):
    """Rungs of which every `main`th is to be measured, and the others fitted."""
    rungs = []
    for number, bits in enumerate(budgets):
        level = Level(Silence(), images=range(0))
        rung = RungScores(RungCodec("own", receiver, True), bits, [level])
        is_main = number % main == 0
        rungs.append(rung.on_all_images(number, image_count, FEW_IMAGES) if is_main else rung)
    return rungs


def ladder_of(rungs, scores, lost):
    """From the scores of the levels that have images."""
    scores = iter(scores)
    at_each = [next(scores) if level.images else {} for rung in rungs for level in rung.levels]
    return task_ladder("x", with_scores(rungs, at_each), {"x": lost}, TableContext(["x"]))


def test_the_solver_picks_lucky_raw_rungs_and_not_fitted_ones():
    rng, ladder, misses = np.random.default_rng(0), unscored(BITS, 192), {"raw": [], "fit": []}
    for _ in range(12):
        scores = [{"x": 1.0 * (rng.random(192) < error_rate(b)), "bits": [b] * 192} for b in BITS]
        fitted = ladder_of(ladder, scores, [1.0] * 192)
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

    ladder, scores = unscored(budgets, count, "stop", main=4), []
    for bits, rung in zip(budgets[::4], ladder[::4], strict=True):
        scores.append({"x": clean(bits), "bits": [bits] * count})
        for share, level in zip(CUTS, rung.levels[1:], strict=True):
            taken = level.images
            scores.append({"x": at_cut(bits, share)[taken] * rng.normal(1, 0.1, len(taken))})
    rungs = ladder_of(ladder, scores, lost)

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
    ladder_of(unscored([100, 200, 400], 9), scores, [1] * 9)

    assert "400 bits was measured as 0.2" in caplog.text


def test_a_rung_with_no_error_by_luck_does_not_clear_those_above_it():
    rates = [0.3, 0.1, 0, 0.03, 0.02, 0.02]
    scores = [
        {"x": np.roll(np.arange(200) < 200 * rate, 30 * n) * 1.0, "bits": [8] * 200}
        for n, rate in enumerate(rates)
    ]

    rungs = ladder_of(unscored(1000 * 2.0 ** np.arange(6), 200), scores, [1] * 200)
    assert 0.005 < rungs[-1].clean_distortion < 0.025


def test_a_ladder_that_bends_sharply_keeps_its_shape():
    """As JPEG's does on tiny pictures, where 2,300 bits are its header."""
    bits = np.array([2550, 2750, 3300, 3900, 5500])
    truth = 20 / (bits - 2300)

    assert falling_fit(bits, truth, 0.03 * truth) == approx(truth, rel=0.03)


def probed(bits, clean, error, damaged=0.9):
    """A rung that was measured by itself on 192 pictures, which any error takes to `damaged`."""
    values = damaged + (clean - damaged) * (1 - np.array(BERS)) ** bits
    curve = MeasuredCurve(BERS, tuple(values), (error,) * len(BERS))
    return Rung.fitted(bits, curve, {"images": 192}, RungCodec("hyperprior", "read_on"))


def test_smoothing_brings_noisy_rungs_nearer_to_the_truth_at_every_ber(caplog):
    rng = np.random.default_rng(0)
    truth = [probed(bits, error_rate(bits), 0).measured.distortion for bits in BITS]
    noisy = [
        probed(bits, rng.normal(error_rate(bits), 0.017), 0.034, rng.normal(0.9, 0.034))
        for bits in BITS
    ]

    rungs = smoothed("x", noisy, is_error_rate=True)

    raw_misses = np.subtract([rung.raw.distortion for rung in rungs], truth)
    misses = np.subtract([rung.measured.distortion for rung in rungs], truth)
    assert [rung.raw for rung in rungs] == [rung.measured for rung in noisy]
    assert (np.linalg.norm(misses, axis=0) < 0.7 * np.linalg.norm(raw_misses, axis=0)).all()
    assert [rung.logistic.d_source for rung in rungs] == [rung.clean_distortion for rung in rungs]
    assert max(rung.fit_error for rung in rungs) < 0.06
    assert not caplog.records


def test_smoothing_leaves_a_precise_ladder_as_it_was_measured():
    bits = [400, 670, 1130, 1880, 3180]
    cleans = [0.068, 0.036, 0.017, 0.0081, 0.0053]
    measured = [probed(b, clean, 0.014 * clean) for b, clean in zip(bits, cleans, strict=True)]

    for rung in smoothed("x", measured, is_error_rate=False):
        assert rung.clean_distortion == approx(rung.raw.clean, rel=0.001)
        assert rung.measured.distortion == approx(rung.raw.distortion, rel=0.01)


def test_a_worse_probed_rung_keeps_its_values_and_moves_no_other(caplog):
    good = [probed(bits, error_rate(bits), 0.034) for bits in (200, 400, 1600, 3200)]
    bad = probed(800, 0.7, 0.034)

    rungs = smoothed("x", [*good, bad], is_error_rate=True)

    assert "x at 800 bits was measured as 0.7" in caplog.text
    assert rungs.pop(2) == replace(bad, raw=bad.measured)
    assert rungs == smoothed("x", good, is_error_rate=True)


def test_no_rung_is_made_up_between_a_good_budget_and_a_worse_one():
    scores = [{"x": [mean] * 9, "bits": [8] * 9} for mean in (0.4, 0.1, 0.3)]

    rungs = ladder_of(unscored([100, 200, 400, 800, 1600], 9, main=2), scores, [1] * 9)

    assert [rung.source_bits for rung in rungs] == [100, 200, 400, 1600]
    assert [rung.clean_distortion for rung in rungs] == approx([0.4, 0.2, 0.1, 0.3], rel=1e-3)


class Flat:
    """Sends a picture's mean in `length` bytes, and shows it too bright by `offset`."""

    def __init__(self, length, offset):
        self.length = length
        self.offset = offset

    def compress(self, picture):
        return np.uint16([*picture.shape[:2], picture.mean()]).tobytes().ljust(self.length, b"\0")

    def decompress(self, data):
        height, width, mean = np.frombuffer(data[:6], np.uint16).tolist()
        return np.full((height, width, 3), min(255, mean + self.offset), np.uint8)


class OtherFlat(Flat):
    """Another codec, and so another family."""


def mse_ladder(codecs, photos):
    return measure(codecs, ["mse"], photos, progress=False).ladder("mse")


def test_measure_names_a_worse_codec_and_leaves_the_good_one_as_it_was(photos, caplog):
    good, bad = mse_ladder([Flat(100, 0), Flat(200, 30)], photos)

    assert "mse at 1600 bits" in caplog.text
    assert (good,) == mse_ladder([Flat(100, 0)], photos)
    assert bad.measured == bad.raw
    assert bad.clean_distortion == approx(good.clean_distortion + (30 / 255) ** 2, rel=0.05)


@pytest.mark.parametrize("rival", [Flat(100, 30), OtherFlat(100, 30)])
def test_a_worse_codec_of_the_same_length_does_not_replace_a_good_one(photos, rival):
    assert mse_ladder([Flat(100, 0), rival], photos) == mse_ladder([Flat(100, 0)], photos)


def test_two_codecs_are_not_fitted_together(photos, caplog):
    for rung in mse_ladder([Flat(100, 0), OtherFlat(200, 3)], photos):
        assert rung.clean_distortion == approx(rung.raw.clean)
    assert "worse" not in caplog.text


def test_the_choice_between_two_equal_classifiers_gains_less_from_luck():
    rng = np.random.default_rng(0)
    heads = {"x": {"file": "clean"}, "x_tuned": {"file": "tuned"}}
    lost = {column: [1.0] * 192 for column in heads}
    family = []
    for bits in BITS:
        hard = np.arange(192) < 192 * (error_rate(bits) - 0.05)
        wrong = {column: 1.0 * (hard | (rng.random(192) < 0.08)) for column in heads}
        scores = [wrong | {"bits": [bits] * 192}]
        family.append(RungScores(RungCodec("hevc", "lose"), bits, scores=scores))

    def mean_error(raw_rungs):
        context = TableContext(["x"], heads=heads, raw_rungs=raw_rungs)
        return np.mean([rung.clean_distortion for rung in task_ladder("x", family, lost, context)])

    truth = np.mean([rung.column(column) for rung in family for column in heads])
    raw_luck = truth - mean_error(raw_rungs=True)
    assert raw_luck > 0.006
    assert abs(truth - mean_error(raw_rungs=False)) < 2 / 3 * raw_luck
