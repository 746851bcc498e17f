"""The tables birds and pets were measured again, and what release 0.3 made of them still runs."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from muascc import Plan, Problem, load_table, rescore
from muascc.distortion.loading import SHIPPED
from muascc.storage.digests import file_digest

PLAN = Path(__file__).parents[1] / "cases" / "v3" / "birds_and_pets_plan.json"
REPLACED_HEADS = {
    "birds/heads/classes-5cfa15dd9a05.safetensors": "fc36bcb2ebcb",
    "birds/heads/classes-62264e1911e0.safetensors": "1006ea45717f",
    "pets/heads/masks-fa7ea2eaa67d.safetensors": "ded4133366c4",
}


def test_a_stored_plan_sends_the_same_streams_in_the_same_modes():
    stored = Plan.from_json(json.loads(PLAN.read_text("utf-8")))
    tables = [load_table(name) for name in ("birds", "birds", "pets")]
    tasks = ["data", "picture_class", "segmentation"]
    problem = Problem(tables, tasks, 2 * np.eye(3), [1] * 3, 1, 7000, 256, link="nr")

    plan = rescore(stored, problem, "measured")

    assert plan.source_bits.tolist() == stored.source_bits.tolist()
    assert plan.modes == stored.modes
    assert plan.user_distortions == approx(stored.user_distortions, rel=0.05)


@pytest.mark.parametrize(("file", "sha256"), REPLACED_HEADS.items())
def test_the_heads_that_a_saved_copy_of_a_table_names_still_ship(file, sha256):
    assert file_digest(SHIPPED / file).startswith(sha256)
