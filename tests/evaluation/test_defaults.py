"""What is printed with no flags can be published."""

from functools import partial

import numpy as np
import pytest
from pytest import approx

from muascc import (
    InputError,
    Problem,
    Scenario,
    load_table,
    read_result,
    read_sweep,
    run_point,
    solve,
)
from muascc.evaluation import SimulationSettings
from muascc.radio import file_channels, rayleigh_channels, rician_channels, tdl_channels
from muascc.radio.estimation import sampled_amplitudes, true_channels

PAPER = {"curves": "logistic", "solver": {"method": "jrpb", "rounding": "down"}}


def default_problem(**changes):
    keys = {
        "table": load_table("cub50"),
        "tasks": ["data", "semantic"],
        "channels": Scenario().channels()[0],
        "weights": [0.8, 0.2],
        "power": 3.0,
        "channel_uses": 0.0356 * 3 * 256**2,
        "blocklength": 256,
    }
    return Problem(**keys | changes)


def test_the_default_plan_is_within_half_a_percent_of_the_optimum(typed, tmp_path):
    typed(tmp_path, "muascc-evaluate", "logger=none", "out_dir=out")
    bound = run_point(Scenario(solver="global", curves="measured")).lower_bound

    for distortion in (
        read_result(tmp_path / "out").scores["expected_distortion"].mean,
        run_point(Scenario()).scores["expected_distortion"].mean,
        solve(default_problem()).distortion,
    ):
        assert bound <= distortion <= 1.005 * bound


def test_jrpb_plans_on_the_logistic_whichever_curves_score_it():
    on_measured = solve(default_problem())
    on_logistic = solve(default_problem(curves="logistic"))

    assert on_measured.history == on_logistic.history
    assert on_measured.powers == approx(on_logistic.powers)
    assert on_measured.rungs.tolist() == on_logistic.rungs.tolist()


@pytest.mark.parametrize("solver", ["global", "fast", "zf_wf", "rzf", "wmmse"])
def test_a_solver_plans_on_the_curves_that_are_printed(solver):
    result = run_point(Scenario(solver=solver))

    assert result.curves == solve(default_problem(), solver).curves == "measured"
    assert result.user_distortions == result.expected_user_distortions


def test_a_table_without_measurements_is_planned_on_its_logistic(tmp_path):
    table = tmp_path / "fitted.csv"
    table.write_text("task,source_bits,d_source,d_channel,slope,midpoint\ndata,4000,0.1,0.7,3,-4\n")

    result = run_point(Scenario(table=table, tasks=["data"] * 2, solver="global"))

    assert result.curves == "logistic"


@pytest.mark.parametrize("solver", ["global", "fast"])
def test_a_ceiling_that_is_met_holds_for_the_printed_quality(solver):
    users = {"tasks": ["data"] * 2, "weights": "equal", "max_distortion": [0.06, 0.06]}

    result = run_point(Scenario(solver=solver, objective="power", power_w=1000, **users))

    assert result.unmet == []
    assert result.expected_user_distortions == approx([0.06, 0.06], rel=1e-3)


@pytest.mark.parametrize(
    ("simulation", "stated", "link"),
    [
        (None, None, "ideal"),
        ("packets", None, "ideal"),
        ("symbols", None, "nr"),
        (SimulationSettings(mode="symbols"), None, "nr"),
        ({"mode": "symbols"}, None, "nr"),
        ("symbols", "ideal", "ideal"),
    ],
)
def test_a_plan_is_for_the_code_that_is_sent_unless_a_link_is_stated(simulation, stated, link):
    scenario = Scenario(simulation=simulation, link=stated)

    assert scenario.problem(scenario.channels()).link == link


@pytest.mark.parametrize("preset", ["power", "bandwidth", "region"])
def test_the_papers_presets_give_the_papers_method(preset, typed, tmp_path):
    point = {"power": "power_dbw=4", "bandwidth": "bandwidth_ratio=0.0178"}
    keys = ["scheme=ascc", "blocklength=256", point.get(preset, "data_weight=0.8"), "logger=none"]

    typed(tmp_path, "muascc-evaluate", "-m", f"experiment={preset}", *keys, "out_dir=out")

    (result,) = read_sweep(tmp_path / "out").results
    stated = Scenario(power_w=result.power_w, channel_uses=result.channel_uses, **PAPER)
    assert result.distortion == approx(run_point(stated).distortion)
    assert (result.label, result.curves, result.link) == ("MU-ASCC, JRPB", "logistic", "ideal")


def test_a_papers_preset_takes_another_solver(typed, tmp_path):
    keys = ["scheme=ascc", "blocklength=256", "power_dbw=4", "solver=jrpb,global", "logger=none"]

    typed(tmp_path, "muascc-evaluate", "-m", "experiment=power", *keys, "out_dir=out")

    labels = [result.label for result in read_sweep(tmp_path / "out").results]
    assert labels == ["MU-ASCC, JRPB", "MU-ASCC, global"]


def test_a_squared_error_beside_another_metric_needs_stated_weights():
    keys = {"table": "birds", "solver": "global", "link": "nr"}

    with pytest.raises(InputError, match="state the weights"):
        run_point(Scenario(tasks=["mse", "picture_class"], **keys))

    assert run_point(Scenario(tasks=["mse", "mse"], **keys)).weights == [0.8, 0.2]
    stated = Scenario(tasks=["mse", "picture_class"], weights=[0.8, 0.2], **keys)
    assert run_point(stated).weights == [0.8, 0.2]


def own_fading(users):
    return rayleigh_channels(users, antennas=2, draws=2000, path_loss_db=[0, 3])


SIZES = {"antennas": 2, "draws": 2000, "path_loss_db": [0, 3]}
FADING = {
    "rayleigh": partial(rayleigh_channels, **SIZES),
    "rician": partial(rician_channels, **SIZES),
    "tdl": partial(tdl_channels, subbands=4, receive_antennas=2, **SIZES),
    "config": {"_target_": "muascc.radio.rayleigh_channels", "users": 2, **SIZES},
    "own": own_fading,
}


@pytest.mark.parametrize("model", FADING.values(), ids=FADING)
def test_an_estimate_of_fading_has_the_power_that_its_error_leaves(model):
    estimates = np.asarray(Scenario(channel=model, channel_error=0.3).channels())

    by_user = np.moveaxis(estimates, 3 if estimates.ndim == 5 else 2, 0).reshape(2, -1)
    assert (np.abs(by_user) ** 2).mean(axis=1) + 0.3 == approx([1, 10**-0.3], rel=0.03)


def test_a_given_matrix_or_file_is_the_estimate(tmp_path):
    draws = rayleigh_channels(users=2, antennas=2, draws=5)
    np.save(tmp_path / "draws.npy", draws)

    for channel in (draws, partial(file_channels, tmp_path / "draws.npy")):
        assert Scenario(channel=channel, channel_error=0.3).channels() == approx(draws)
    assert Scenario(channel_error=0.3).channels() == approx(Scenario().channels())


@pytest.mark.parametrize(
    "fading",
    [
        partial(rayleigh_channels, antennas=2, draws=100),
        partial(rician_channels, antennas=2, draws=20),
        partial(tdl_channels, antennas=2, draws=20, subbands=4, delay_spread_ns=30),
    ],
    ids=["rayleigh", "rician", "tdl"],
)
def test_a_worse_estimate_gives_worse_pictures(fading):
    keys = {"table": "cub50/djscc", "tasks": ["data"], "weights": [1], "solver": "rzf"}

    distortions = [
        run_point(Scenario(channel=fading, power_dbw=0, channel_error=error, **keys)).distortion
        for error in (0, 0.1, 0.3, 0.9)
    ]

    assert distortions == sorted(distortions)


def test_true_channels_keep_the_correlation_of_their_fading():
    """Planning and simulating both draw them, and with one antenna at 1 W a user gets h*."""
    sizes = {"antennas": 1, "draws": 2000, "subbands": 3, "receive_antennas": 2}
    fading = partial(tdl_channels, subcarriers_per_subband=24, receive_correlation=0.8, **sizes)
    scenario = Scenario(tasks=["data"], weights=[1], channel=fading, channel_error=0.9)
    estimates = np.asarray(scenario.channels())[..., 0, :]
    basis = scenario.problem(scenario.channels()).error_basis

    simulated = true_channels(estimates, 0.9, basis, np.random.default_rng(0))
    errors = sampled_amplitudes(np.zeros((3, 2, 1)), np.ones((3, 1, 1)), 1, basis, "score").conj()

    def covariance(draws):
        flat = np.asarray(draws).reshape(len(draws), -1)
        return flat.T @ flat.conj() / len(flat)

    assert covariance(simulated) == approx(covariance(fading(users=1)), abs=0.12)
    assert covariance(errors) == approx(covariance(fading(users=1)), abs=0.12)


def test_an_error_that_is_stronger_than_the_fading_is_refused():
    with pytest.raises(InputError, match=r"user 2 has a mean power of only 0\.501"):
        Scenario(channel=FADING["rayleigh"], channel_error=0.6).channels()


def least_power(draws, cap, out_dir=None):
    users = {"tasks": ["data"] * 2, "weights": "equal", "max_distortion": [0.05, 0.05]}
    scenario = Scenario(solver="global", objective="power", power_w=cap, channel=draws, **users)
    return run_point(scenario, out_dir)


@pytest.mark.parametrize("cap", [100, 1000])
def test_the_least_power_is_the_mean_over_the_served_draws(cap, tmp_path):
    """Half the amplitude takes four times the power."""
    alone = least_power(np.eye(2), 100).objective_value

    result = least_power([np.eye(2), np.eye(2) / 2, np.eye(2) / 1000], cap, tmp_path)

    assert result.objective_value == approx((1 + 4) / 2 * alone, rel=1e-3)
    assert result.lower_bound == approx(result.objective_value, rel=1e-3)
    assert sum(result.powers) == approx(result.objective_value)
    assert result.scores["outage"].mean == approx(1 / 3)
    assert read_result(tmp_path).objective_value == result.objective_value


def test_draws_that_are_all_in_outage_have_no_least_power():
    result = least_power([np.eye(2) / 1000] * 2, 100)

    assert result.objective_value is None
    assert result.minimised == np.inf
    assert result.scores["outage"].mean == 1
