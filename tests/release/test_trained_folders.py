"""Folders that version 0.1.0 trained, was killed in, and swept into. Never make them again."""

import json
import logging
import shutil
import sys
from pathlib import Path

import pytest
import torch
from pytest import approx

from muascc import Plan, load_table, read_result, read_sweep
from muascc.cli import evaluate, report, train
from muascc.data.batches import EndlessImages, derived_seed
from muascc.evaluation.simulation import compare
from muascc.models.hyperprior.bitstream import StreamCoder
from muascc.models.hyperprior.network import Hyperprior
from muascc.models.weights import load_network

ARCHIVE = Path(__file__).parents[1] / "cases" / "v1" / "folders.tar.xz"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in a copy of the folders."""
    shutil.unpack_archive(ARCHIVE, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.root, "handlers", [])

    def command(module, *arguments):
        settings = Path("overrides.txt").read_text().split() if module is train else []
        monkeypatch.setattr(sys, "argv", ["muascc", *settings, *arguments])
        module.main()

    return command


def written(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("stages/*/*")}


def figures(path):
    ladders = load_table(path).ladders.values()
    return [x for rungs in ladders for r in rungs for x in (r.source_bits, *r.measured.distortion)]


def test_a_finished_training_and_its_baselines_are_not_run_again(run):
    tables = ["finished", "finished/hevc.json", "finished/hevc-strong.json"]
    before = written("finished"), [figures(table) for table in tables]

    run(train, "out_dir=finished")
    run(train, "out_dir=finished", "stage=baselines")

    assert written("finished") == before[0]
    assert not Path("finished/scores").exists()
    for table, released in zip(tables, before[1], strict=True):
        assert figures(table) == approx(released)


@pytest.fixture
def released_crops(monkeypatch):
    """Square images are cropped and mirrored by the random draws of the release."""
    draw_epoch = EndlessImages._draw_epoch

    def draw_as_released(endless, epoch):
        draw_epoch(endless, epoch)
        corners = endless._images.short_side - endless._images.side + 1
        for place, placement in enumerate(endless._placements):
            generator = torch.Generator().manual_seed(derived_seed(endless._seed, epoch, place))
            for axis in range(2):
                placement[axis] = (torch.randint(corners, (), generator=generator) + 0.5) / corners
            placement[2] = torch.rand((), generator=generator)

    monkeypatch.setattr(EndlessImages, "_draw_epoch", draw_as_released)


def test_a_killed_training_resumes_and_ends_where_the_unbroken_one_did(run, capsys, released_crops):
    run(train, "out_dir=killed")

    assert "Resuming codec-01" in capsys.readouterr().out
    for ours, theirs in zip(
        *(load_table(folder).ladders["data"] for folder in ("killed", "finished")), strict=True
    ):
        assert ours.source_bits == approx(theirs.source_bits, rel=0.03)
        assert ours.clean_distortion == approx(theirs.clean_distortion, rel=0.02)


def test_a_bitstream_decodes_to_its_latents(run):
    stored = json.loads(Path("bitstream.json").read_text())
    latents = StreamCoder(load_network(Hyperprior, Path(stored["weights"]))).decode(
        [bytes.fromhex(stored["stream"])], (32, 32)
    )

    assert latents.flatten().tolist() == stored["latents"] and any(stored["latents"])


def test_a_simulated_sweep_opens_whole(run):
    released = Path("sweep/results.csv").read_text().splitlines()
    ours, theirs = (
        next(Path("sweep/points").glob(f"*power_w-3_scheme-{name}_simulation*"))
        for name in ("ascc", "hevc_best")
    )

    run(report, "rebuild", "sweep")

    rebuilt = Path("sweep/results.csv").read_text().splitlines()
    for then, now in zip(released, rebuilt, strict=True):
        assert set(then.split(",")) <= set(now.split(","))
    results = [json.loads((folder / "result.json").read_text()) for folder in (ours, theirs)]
    assert Plan.from_json(results[0]).powers.sum() == approx(3)
    first, second = (result["simulation"]["distortion"]["mean"] for result in results)
    assert compare(ours, theirs)["distortion"]["difference"]["mean"] == approx(first - second)


def test_the_tables_give_their_plans_again_and_are_simulated_with_their_weights(run):
    plan = "bandwidth_ratio=0.2 power_w=3 weights=[0.8,0.2] solver=fast link=ideal"
    sent = "simulation=packets simulation.data.root=images simulation.pictures=0"
    released = {
        point.overrides["scheme"]: point.result
        for point in read_sweep("sweep").points
        if point.result.power_w == 3
    }

    for scheme, result in released.items():
        overrides = f"table=finished scheme={scheme} curves={result.curves} {plan} {sent}"
        run(evaluate, *overrides.split(), "logger=none", f"out_dir=again/{scheme}")

        again = read_result(f"again/{scheme}")
        assert again.distortion == approx(result.distortion)
        assert 0 < again.simulation.distortion.mean < 1
    assert list(released) == ["ascc", "hevc_fixed", "hevc_best", "djscc_best"]
