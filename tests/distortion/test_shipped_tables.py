from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hydra import compose, initialize_config_module

from muascc import Problem, Scenario, load_table, run_point, solve
from muascc.cli.train.config import read_recipe
from muascc.distortion.loading import shipped_tables
from muascc.evaluation.simulation import SimulationSettings, simulate
from muascc.storage.digests import file_digest
from muascc.training.engine.runtime import Runtime
from muascc.training.ladders.hyperprior import HyperpriorLadder
from muascc.training.pipeline import smoothed_table

BEST = ["cub50_best", "cub50_best/pictures", "cub50_best/read-on"]
PRESETS = {"cub50": "cpu", "cifar10": "cifar10"}


@pytest.mark.parametrize("name", shipped_tables())
def test_quality_rises_at_every_rung_and_every_rung_is_measured(name):
    ladders = load_table(name).ladders

    assert all(a.logistic.d_source > b.logistic.d_source for a, b in pairwise(ladders["data"]))
    assert all(rung.fit_error < 0.1 for rungs in ladders.values() for rung in rungs)


@pytest.mark.parametrize("name", PRESETS)
def test_the_preset_still_names_the_stages_that_the_table_was_made_from(name):
    """If this fails, users' finished stages would no longer be found and would train again."""
    table = load_table(name)
    with initialize_config_module("muascc.conf", version_base="1.3"):
        recipe = read_recipe(compose("train", [f"experiment={PRESETS[name]}"]))
    data = SimpleNamespace(describe=lambda: table.provenance["data"])

    stages = HyperpriorLadder(recipe, data, Runtime(), store=None).semantics

    assert [rung.details["weights"]["semantic"]["file"] for rung in table.ladders["semantic"]] == [
        f"stages/{stage.name}-{stage.key}/weights.safetensors"
        for _, stage in sorted(stages.items())
    ]


@pytest.mark.parametrize(
    ("preset", "raw_rungs"),
    {
        "paper": True,
        "cpu": True,
        "cifar10": True,
        "quick": False,
        "best": False,
        "best_gpu": False,
    }.items(),
)
def test_only_the_papers_presets_keep_raw_rungs(preset, raw_rungs):
    with initialize_config_module("muascc.conf", version_base="1.3"):
        assert read_recipe(compose("train", [f"experiment={preset}"])).raw_rungs is raw_rungs


@pytest.mark.parametrize("name", BEST)
def test_cub50_best_is_what_the_rule_makes_of_its_raw_points(name):
    table = load_table(name)
    raw_ladders = {
        task: tuple(replace(rung, measured=rung.raw, raw=None) for rung in rungs)
        for task, rungs in table.ladders.items()
    }

    again = smoothed_table(replace(table, ladders=raw_ladders))

    for task in table.tasks:
        for stored, rung in zip(table.ladder(task), again.ladder(task), strict=True):
            assert stored.measured.distortion == pytest.approx(rung.measured.distortion, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "task"), [*((name, "data") for name in [*BEST, "birds", "pets"]), ("birds", "mse")]
)
def test_smoothing_moved_no_precise_score_by_a_tenth_of_its_standard_error(name, task):
    for rung in load_table(name).ladder(task):
        if rung.raw is not None:
            assert abs(rung.clean_distortion - rung.raw.clean) < 0.1 * rung.raw.standard_error[0]


@pytest.mark.parametrize("power_dbw", [-2, 2, 6, 10, 14])
def test_a_plan_promises_the_accuracy_that_the_neighbouring_rungs_were_measured_at(power_dbw):
    name = "cub50_best/pictures"
    ladder = load_table(name).ladder("semantic")
    log_bits = np.log([rung.source_bits for rung in ladder])
    raw_errors = np.array([rung.raw.clean for rung in ladder])

    plan = run_point(Scenario(table=name, solver="global", curves="measured", power_dbw=power_dbw))

    chosen = np.log(plan.source_bits[1])
    near = np.abs(log_bits - chosen) < 0.5
    trend = np.polyval(np.polyfit(log_bits[near], raw_errors[near], 1), chosen)
    assert trend - plan.expected_user_distortions[1] < 0.025


def test_every_weight_that_cub50_best_names_ships_with_it():
    table = load_table("cub50_best")
    named = {
        (weights["file"], weights["sha256"])
        for rungs in table.ladders.values()
        for rung in rungs
        for weights in rung.details["weights"].values()
    }

    assert named == {(p.name, file_digest(p)) for p in table.path.parent.glob("*.safetensors")}


@pytest.mark.parametrize("name", ["birds", "pets", "birds/hevc-strong", "pets/hevc-strong"])
def test_birds_and_pets_are_smooth_and_every_ladder_simulates(name, dinov2_weights):
    table = load_table(name)
    problem = Problem(
        table, table.tasks, 9 * np.eye(len(table.tasks)), [1] * len(table.tasks), 1, 7000, 256
    )

    for rungs in table.ladders.values():
        assert all(a.clean_distortion >= b.clean_distortion for a, b in pairwise(rungs))
        assert max(r.details["images"] for r in rungs) == table.provenance["data"]["images"]["fit"]
    found = simulate(problem, solve(problem, "rzf"), SimulationSettings(images=1))
    assert [user.damaged_share for user in found.users] == [0] * len(table.tasks)
    assert found.users[0].ms_ssim.mean > 0.9
    assert "data_root" not in table.provenance


@pytest.mark.parametrize("name", ["birds", "pets"])
def test_the_preset_ladder_has_the_budgets_that_the_table_was_measured_at(name):
    with initialize_config_module("muascc.conf", version_base="1.3"):
        preset = compose("train", ["measure=ladder"]).measure

    ladder = load_table(name).ladder("data")

    assert [rung.source_bits for rung in ladder if rung.raw] == preset.budgets
    assert [rung.source_bits for rung in ladder[:: preset.between + 1]] == preset.budgets


@pytest.mark.parametrize("solver", ["global", "fast"])
@pytest.mark.parametrize("name", ["birds", "pets"])
def test_a_slot_too_short_for_1000_bits_still_carries_an_image(name, solver):
    table = load_table(name)
    problem = Problem(table, ["data"], [[1]], [1], 1, 1600, 256, curves="measured", link="nr")

    plan = solve(problem, solver)

    assert 600 <= plan.source_bits[0] < 1000
    assert plan.distortion < 0.35, "a lost image has about 0.8"


def test_the_shipped_heads_know_their_birds_and_pets(real_data, dinov2_weights):
    tables, tasks = (
        [load_table(name) for name in ("birds", "birds", "pets")],
        ["semantic", "picture_class", "segmentation"],
    )
    problem = Problem(tables, tasks, 9 * np.eye(3), [1] * 3, 1, 7000, 256, curves="measured")
    settings = SimulationSettings(images=6, data={"root": str(real_data)})

    found = simulate(problem, solve(problem, "rzf"), settings)
    assert all(min(each.mean for each in user.scores.values()) > 0.6 for user in found.users)


def test_the_djscc_of_birds_simulates_as_its_table_foresees(real_data, dinov2_weights):
    settings = SimulationSettings(images=6, data={"root": str(real_data)})
    scenario = Scenario(table="birds", scheme="djscc_adaptive", solver="global", channel_uses=7000)

    picture, bird = run_point(replace(scenario, simulation=settings)).simulation.users

    assert picture.ms_ssim.mean == pytest.approx(picture.ms_ssim.predicted["measured"], abs=0.03)
    assert bird.accuracy.mean >= 0.5, "a guess is right once in fifty"
