import numpy as np
import pytest
from hydra import compose, initialize_config_module
from hydra.utils import instantiate
from pytest import approx

from muascc import Problem, Scenario, load_table
from muascc.allocation.scoring import rescore
from muascc.distortion import load_analog_table
from muascc.evaluation.point import describe
from muascc.evaluation.schemes import Analog, Digital
from muascc.evaluation.shipped_configs import groups

GLOBAL, ZF_WF = {"method": "global"}, {"method": "zf_wf"}


@pytest.fixture
def channels():
    real, imaginary = np.random.default_rng(0).normal(size=(2, 6, 2, 2))
    return real + 1j * imaginary


@pytest.fixture
def problem(made_up, channels):
    uses = 0.0356 * 3 * 256**2
    return Problem(load_table(made_up), ["data", "semantic"], channels[0], [0.8, 0.2], 3, uses, 256)


def test_a_plan_made_on_the_logistic_is_compared_on_the_measured_curves(problem, channels):
    outcome = Digital("ours", GLOBAL, "logistic").run(problem, channels[:1])
    measured = rescore(outcome.plans[0], problem, "measured")

    result = describe(outcome)

    assert result["distortion"] == outcome.plans[0].distortion != approx(measured.distortion)
    assert result["scores"]["expected_distortion"]["mean"] == approx(measured.distortion)
    assert result["scores"]["ms_ssim"]["mean"] == approx(1 - measured.user_distortions[0])
    assert result["scores"]["accuracy"]["mean"] == approx(1 - measured.user_distortions[1])


def test_each_freedom_given_to_hevc_can_only_help(problem, channels):
    solvers = [ZF_WF | {"code_rates": [1.8, 1.3]}, ZF_WF, GLOBAL]
    fixed, best_rate, adaptive = (
        Digital("HEVC", solver, "measured", "hevc").run(problem, channels) for solver in solvers
    )
    totals = [
        o.user_distortions["measured"] @ problem.weights for o in (fixed, best_rate, adaptive)
    ]

    assert fixed.problem.table.path.name == "hevc.json"
    assert all(plan.code_rates == approx([1.8, 1.3]) for plan in fixed.plans)
    assert np.all(totals[1] <= totals[0])
    assert np.all(totals[2] <= totals[1] * (1 + 1e-4))


def test_djscc_is_read_at_the_water_filling_snr(problem, made_up):
    # On orthogonal channels of gain 1 and 4, the water level is (3 + 1 + 1/4) / 2.
    outcome = Analog("DJSCC").run(problem, np.diag([1.0 + 0j, 2])[None])
    stored = load_analog_table(made_up / "djscc.json")
    expected = [
        stored.distortion(task, 0.0356, 10 * np.log10(snr))
        for task, snr in (("data", 1.125), ("semantic", 7.5))
    ]

    assert outcome.user_distortions["measured"][0] == approx(expected)


def test_a_djscc_user_with_no_power_sees_the_mean_image(problem):
    outcome = Analog("DJSCC").run(problem, np.diag([0.01 + 0j, 2])[None])

    assert outcome.user_distortions["measured"][0, 0] == 0.85


def test_the_strongest_djscc_is_never_worse(problem, channels):
    paper, matched, strongest = (
        Analog("DJSCC", **form).run(problem, channels).user_distortions["measured"]
        for form in ({}, {"train_snr_db": None}, {"strongest": True})
    )

    assert np.all(strongest <= np.minimum(paper, matched))
    assert matched.sum() < paper.sum()


def test_every_named_scheme_is_the_same_from_python_as_from_the_command():
    keys = {"solver": "fast", "curves": "logistic", "baselines": "cub50"}
    overrides = [f"{key}={value}" for key, value in keys.items()]

    with initialize_config_module("muascc.conf", version_base="1.3"):
        for name in groups()["scheme"]:
            config = compose("evaluate", [f"scheme={name}", *overrides])

            from_command = instantiate(config.scheme, _convert_="all")

            assert Scenario(scheme=name, **keys).built_scheme() == from_command
