"""Training the DJSCC model for every ratio, measuring it, and sending with what was trained."""

import pytest
from PIL import Image
from pytest import approx
from skimage.data import chelsea

from muascc import Scenario, fit, measure, run_point
from muascc.codecs.finding import describe_codec, is_user_defined
from muascc.data.listing import photograph_files
from muascc.evaluation import LinkSettings, send_pictures
from muascc.models import djscc_ladder, load_djscc
from muascc.phy import Rayleigh

TINY = ["experiment=djscc", "data=photographs", "~data.test_fraction", "data.image_size=64"]
TINY += ["data.val_fraction=0.1", "data.max_val=4", "djscc.crop=64", "djscc.class_crops=200"]
TINY += ["djscc.steps=15", "logger=none", "trainer.progress=false"]


@pytest.mark.parametrize("label_bits", ["null", pytest.param("[4,6,4]", marks=pytest.mark.long)])
def test_a_training_gives_a_model_that_sends_and_is_not_repeated(
    typed, tmp_path, capsys, label_bits
):
    for _ in range(2):
        typed(tmp_path, "muascc-train", *TINY, f"djscc.label_bits={label_bits}", "out_dir=run")
    printed = capsys.readouterr().out
    settings = LinkSettings(snr_db=[10], bandwidth_ratio=1 / 48)
    picture = photograph_files()["cat"]

    (row,) = send_pictures([picture], [str(tmp_path / "run")], settings, jobs=1)

    assert printed.count("Finished adaptive-djscc") == 1
    assert "1 of 1 stages are finished already" in printed
    assert row.psnr_db > 25
    assert not load_djscc(weights=tmp_path / "run").network.basis.equal(load_djscc().network.basis)


def test_the_shipped_model_is_fine_tuned_by_fit_and_no_longer_passes_for_its_file():
    model = load_djscc(1 / 16)
    assert describe_codec(model, 0).kind == "adaptive_djscc"

    fit(model, Rayleigh((0, 20)), image_size=64, steps=2, batch_size=2, progress=False)

    assert not model.network.basis.equal(load_djscc().network.basis)
    assert describe_codec(model, 0).kind == "own"
    assert is_user_defined(model)


def test_crops_of_broken_blocks_are_refused(typed, tmp_path):
    with pytest.raises(SystemExit, match=r"make djscc\.crop a multiple of 64"):
        typed(tmp_path, "muascc-train", *TINY, "djscc.crop=48")

    assert not (tmp_path / "runs").exists()


def test_its_table_simulates_as_it_predicts_with_no_codec_named(tmp_path):
    (tmp_path / "in").mkdir()
    for number in range(3):
        Image.fromarray(chelsea()[50 * number :][:128, 100:228]).save(tmp_path / f"in/{number}.png")
    table = measure(
        djscc_ladder([1 / 12]), ["mse"], tmp_path / "in", snrs_db=[4, 10], out_dir=tmp_path
    )
    keys = {"tasks": ["mse"], "weights": [1], "channel": [[1]], "power_w": 10, "solver": "fast"}

    result = run_point(
        Scenario(table=table.path, bandwidth_ratio=1 / 12, simulation="symbols", **keys)
    )

    assert result.simulation.distortion.mean == approx(table.models[0].curves["mse"](10), rel=0.1)
