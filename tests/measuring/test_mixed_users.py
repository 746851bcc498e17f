"""Users with tables, tasks and pictures of their own, simulated together."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from pytest import approx

from muascc import InputError, Scenario, load_codec, load_table, measure, read_result, run_point
from muascc.evaluation.simulation import SimulationSettings, compare
from muascc.models import pillow_ladder
from muascc.tasks import Metric

ROOT = Path(__file__).parents[2]


class Close:
    name, metric = "close", Metric("share of close values", higher_is_better=True)

    def score(self, received, sample):
        return (np.abs(received.astype(int) - sample.picture) < 12).mean()


class Halved(torch.nn.Module):
    def encode(self, images):
        return torch.complex(*(images[..., ::2, ::2] - 0.5).flatten(1).chunk(2, dim=1))

    def decode(self, symbols, size):
        small = torch.cat([symbols.real, symbols.imag], dim=1).reshape(
            -1, 3, size[0] // 2, size[1] // 2
        )
        return torch.nn.functional.interpolate(0.5 + 0.15 * small, size)


@pytest.fixture(scope="module")
def scenario(photos):
    digital = measure(pillow_ladder("webp", [0, 40]), [Close()], photos)
    analog = measure(Halved(), ["mse"], photos / "cat", snrs_db=range(-5, 26, 3))
    sent = SimulationSettings(mode="symbols", repeats=6, codec=[None, Halved()], tasks=[Close()])
    users = {"table": [digital, analog], "tasks": ["close", "mse"], "weights": [1, 20]}
    radio = {"channel": [[1, 0.8], [0.2j, 0.7]], "power_w": 20, "bandwidth_ratio": [0.3, 1 / 8]}
    return Scenario(**users, **radio, link="nr", solver="rzf", curves="measured", simulation=sent)


def test_a_digital_and_an_analog_user_hear_each_other_as_planned(scenario, tmp_path):
    result = run_point(scenario, tmp_path)

    digital, analog = result.simulation.users
    assert (digital.images, analog.images) == (6, 3)
    assert digital["close"].mean == approx(result.user_scores[0], abs=0.01)
    assert analog.pooled_psnr_db.mean == approx(result.user_scores[1], abs=0.15)
    assert result.simulation.distortion.mean == approx(result.distortion, rel=0.03)
    assert read_result(tmp_path).simulation.users[0].scores == digital.scores
    assert compare(tmp_path, tmp_path).distortion.difference.mean == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tasks": []}, "user 1 has the task close.*simulation.tasks"),
        ({"tasks": [type("Far", (Close,), {"metric": Metric("other")})]}, "measured by share of"),
        ({"tasks": [Close, Close]}, "two tasks named"),
        ({"codec": None}, "set simulation.codec"),
        ({"data": {"root": [ROOT / "docs/figures", None]}}, "other pictures than the 6"),
    ],
)
def test_what_a_simulation_lacks_is_named(scenario, changes, message):
    with pytest.raises(InputError, match=message):
        run_point(replace(scenario, simulation=replace(scenario.simulation, **changes)))


def test_the_manuals_commands_for_a_task_agree_with_python(photos, typed, tmp_path):
    page = (ROOT / "docs/extending.md").read_text().partition("## A task")[2]
    code, commands = (re.search(rf"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("py", "sh"))
    (tmp_path / "my_tasks.py").write_text(code)
    # Only a rung that was measured, and not fitted between two, foresees these pictures exactly.
    measured = [f"measure.pictures={photos}", "measure.between=0"]
    smaller = {"train": measured, "evaluate": ["out_dir=plan"]}

    for command, *arguments in map(shlex.split, commands.replace("\\\n", "").splitlines()):
        name = command.removeprefix("muascc-")
        typed(tmp_path, command, *arguments, *smaller[name], "logger=none")
    exec(code, names := {})
    direct = measure(load_codec(), [names["Edges"]()], photos, budgets=[2000, 8000, 30000])

    assert load_table(tmp_path / "runs/edges/learned").ladders["edges"] == direct.ladders["edges"]
    assert not list(tmp_path.glob("runs/edges/stages/*"))
    user = read_result(tmp_path / "plan").simulation.users[0]
    assert user["edges"].mean < 0.5, "a user who is not served has an error of 1"
    assert user["edges"].mean == approx(user["edges"].predicted["measured"], rel=0.01)
