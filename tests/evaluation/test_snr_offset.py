"""`snr_offset_db`: the plan is made for one channel, and scored on a stronger or a weaker one."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy.stats import ncx2, norm

from muascc import InputError, Scenario, read_result, rescore, run_point, run_sweep, solve
from muascc.coding import Mode
from muascc.distortion.loading import load_analog_table
from muascc.radio.channels import rayleigh_channels, tdl_channels
from muascc.reporting import format_result

ONE_USER = Scenario(tasks=["data"], weights=[1], channel=[[1.2], [0.5j]], solver="global")
ONE_USER_SINR = 3 * (1.2**2 + 0.5**2)
FADING = partial(rayleigh_channels, antennas=2, draws=3)
OFDM = partial(tdl_channels, antennas=2, draws=2, subbands=4)
NEAR_AND_FAR = [[4.0, 1.0]]
SENDERS_CHOICES = (
    "rungs",
    "source_bits",
    "code_rates",
    "modes",
    "mcs",
    "powers",
    "subband_powers",
    "beams",
    "slots",
    "shares",
    "objective_value",
)
SCENARIOS = {
    "ideal code": {},
    "nr": {"link": "nr", "channel": FADING},
    "mcs": {"link": "nr_mcs", "objective": "worst"},
    "tdma": {"access": "tdma", "channel": FADING},
    "scheduled": {"access": "scheduled", "users": 3, "channel": FADING},
    "noma": {"access": "noma", "channel": NEAR_AND_FAR, "link": "nr"},
    "subbands": {"channel": OFDM, "link": "nr"},
    "channel error": {"channel_error": 0.01, "link": "nr"},
    "fixed rates": {"scheme": "hevc_fixed", "link": "nr", "channel": FADING, "power_w": 10},
    "djscc": {"scheme": "djscc", "channel": FADING, "channel_error": 0.01},
    "matched djscc": {"scheme": "djscc_matched"},
    "best djscc on subbands": {"scheme": "djscc_best", "channel": OFDM},
    "djscc with a solver": {"scheme": "djscc_adaptive", "channel": FADING},
}


def at_offset(scenario, snr_offset_db):
    return run_point(replace(scenario, snr_offset_db=snr_offset_db))


@pytest.mark.parametrize("snr_offset_db", [-3, -0.8, 2])
def test_one_users_sinr_scales_and_its_packets_fail_as_the_normal_approximation_says(snr_offset_db):
    result = at_offset(ONE_USER, snr_offset_db)

    sinr = ONE_USER_SINR * 10 ** (snr_offset_db / 10)
    margin = math.log1p(sinr) - result.code_rates[0] * math.log(2)
    dispersion = 1 - (1 + sinr) ** -2
    assert result.sinrs == approx([sinr])
    assert result.planned_sinrs == approx([ONE_USER_SINR])
    assert result.packet_error_rates == approx([norm.sf(margin * math.sqrt(256 / dispersion))])


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_sender_keeps_its_plan_and_a_weaker_channel_is_worse(name):
    scenario = Scenario(**({"solver": "fast"} | SCENARIOS[name]))

    planned = run_point(scenario)
    weaker = at_offset(scenario, -6)
    nearly_as_planned = at_offset(scenario, 1e-9)

    for key in SENDERS_CHOICES:
        assert weaker.get(key) == planned.get(key), key
    assert weaker.planned_sinrs == planned.sinrs
    assert weaker.channel_error == planned.channel_error
    assert weaker.distortion > 1.05 * planned.distortion
    for column, score in planned.scores.items():
        assert nearly_as_planned.scores[column].mean == approx(score.mean, rel=1e-6), column


def test_interference_grows_with_the_signal():
    scenario = Scenario(solver="global")

    result = at_offset(scenario, 5)

    beams = np.array(result.beams["real"]) + 1j * np.array(result.beams["imag"])
    received = np.abs(scenario.channels()[0].conj().T @ beams) ** 2 * result.powers
    signal = received.diagonal()
    assert result.sinrs == approx(signal / (received.sum(axis=1) - signal + 10**-0.5))


class TwoUnnamedModes:
    """One mode is perfect above an SINR of 4 and dead below it. The other loses 1% everywhere."""

    def modes(self, code_rate, blocklength):
        steep = Mode(code_rate, lambda sinrs: (sinrs < 4).astype(float))
        return [steep, Mode(code_rate, lambda sinrs: np.full(np.shape(sinrs), 0.01))]


def test_the_sender_does_not_switch_to_a_sturdier_mode_that_has_no_name():
    scenario = replace(ONE_USER, link=TwoUnnamedModes())

    assert run_point(scenario).packet_error_rates == approx([0])
    assert at_offset(scenario, -3).packet_error_rates == approx([1])


class Threshold:
    def modes(self, code_rate, blocklength):
        return [Mode(code_rate, lambda sinrs: (sinrs < 2).astype(float))]


def test_the_estimate_and_its_error_are_both_weaker():
    scenario = replace(ONE_USER, channel=[[1.0]], channel_error=0.1, link=Threshold())

    result = at_offset(scenario, -3)

    # 2|h|²/σ² is noncentral χ² with two degrees of freedom.
    least_gain = 2 / (3 * 10**-0.3)
    outage = ncx2.cdf(2 * least_gain / 0.1, 2, 2 / 0.1)
    assert result.packet_error_rates == approx([outage], abs=0.003)


def test_djscc_keeps_the_model_of_the_planned_snr():
    scenario = replace(ONE_USER, scheme="djscc_matched", power_dbw=10)
    table = load_analog_table(scenario.built_scheme().source(scenario.loaded_table()))
    planned_db = 10 * math.log10(10 * ONE_USER_SINR / 3)

    result = at_offset(scenario, -12)

    kept = table.distortion("data", 0.0356, planned_db - 12, train_snr_db=planned_db)
    matched = table.distortion("data", 0.0356, planned_db - 12, train_snr_db=planned_db - 12)
    assert result.distortion == approx(kept) != matched


def test_a_broken_ceiling_is_reported_and_the_least_power_stays_the_plans():
    scenario = replace(ONE_USER, objective="power", max_distortion=0.1, power_w=10)

    planned = run_point(scenario)
    weaker = at_offset(scenario, -1)

    assert (planned.outage, planned.unmet) == (0, [])
    assert (weaker.outage, weaker.unmet) == (1, [0])
    assert weaker.user_distortions[0] > 0.1
    assert weaker.objective_value == planned.objective_value
    assert "user 1 is above its max_distortion" in format_result(weaker)
    assert "no link works" not in format_result(at_offset(scenario, -20))


def test_a_least_power_over_draws_is_the_same_at_every_offset():
    channel = partial(rayleigh_channels, antennas=1, draws=12)
    scenario = replace(ONE_USER, objective="power", max_distortion=0.1, channel=channel)

    planned = run_point(scenario)
    stronger = at_offset(scenario, 30)

    assert stronger.outage < planned.outage < 1
    assert (stronger.objective_value, stronger.powers) == (planned.objective_value, planned.powers)


def own_solver(problem):
    return solve(problem, "zf_wf")


def test_no_bound_or_gap_is_stated_under_an_offset(tmp_path):
    grid = {"solver": ["global", "zf_wf", own_solver], "snr_offset_db": [0, 3]}

    rows = run_sweep(Scenario(), grid, tmp_path).rows()

    assert [row["status"] for row in rows] == ["ok"] * 6
    for row in rows:
        has_proof = "lower_bound" in row or "percent_above_optimum" in row
        assert has_proof == (row["snr_offset_db"] == 0)


def test_an_offset_of_zero_is_no_setting_and_any_other_is_another_point(tmp_path):
    stored = run_point(ONE_USER, tmp_path)

    assert "snr_offset_db" not in stored.settings
    assert at_offset(ONE_USER, 0).fingerprint == stored.fingerprint
    run_point(replace(ONE_USER, snr_offset_db=-3), tmp_path, resume=True)
    assert read_result(tmp_path).snr_offset_db == -3


def test_rescore_takes_an_offset():
    problem = ONE_USER.problem(ONE_USER.channels())

    plan = rescore(solve(problem, "global"), problem, "measured", snr_offset_db=-10)

    assert plan.sinrs == approx([ONE_USER_SINR / 10])


@pytest.mark.parametrize("value", ["3dB", [0, 1], None, False, math.nan, 1000])
def test_a_bad_offset_is_refused(value):
    with pytest.raises(InputError, match=r"snr_offset_db is .*give one number from -100 to 100"):
        at_offset(ONE_USER, value)
