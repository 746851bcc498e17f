from itertools import pairwise
from types import SimpleNamespace

import pytest
from hydra import compose, initialize_config_module

from muascc import load_table
from muascc.cli.train.config import read_recipe
from muascc.distortion.loading import shipped_tables
from muascc.storage.digests import file_digest
from muascc.training.engine.runtime import Runtime
from muascc.training.ladders.hyperprior import HyperpriorLadder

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


def test_every_weight_that_cub50_best_names_ships_with_it():
    table = load_table("cub50_best")
    named = {
        (weights["file"], weights["sha256"])
        for rungs in table.ladders.values()
        for rung in rungs
        for weights in rung.details["weights"].values()
    }

    assert named == {(p.name, file_digest(p)) for p in table.path.parent.glob("*.safetensors")}
