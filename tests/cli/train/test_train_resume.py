import re

import pandas as pd
import pytest
import torch

from muascc import load_table
from muascc.training.codec.hyperprior import CodecModule
from muascc.training.engine.checkpoints import read_checkpoint


class Preempted(Exception):
    pass


@pytest.fixture
def spoil_loss(monkeypatch):
    """Passes the codec's loss through `change(step, loss)`."""
    original = CodecModule.loss

    def patch(change):
        def loss(self, *batch):
            return change(self.global_step, original(self, *batch))

        monkeypatch.setattr(CodecModule, "loss", loss)

    return patch


@pytest.fixture
def interrupt(train, spoil_loss, out_dir):
    """Stops the codec in training at a step, and returns its checkpoint's path."""

    def run(at):
        def stop(step, loss):
            if step == at:
                raise Preempted
            return loss

        spoil_loss(stop)
        with pytest.raises(Preempted):
            train()
        spoil_loss(lambda step, loss: loss)
        (checkpoint,) = out_dir.glob("stages/*/last.ckpt")
        return checkpoint

    return run


def test_an_interrupted_run_ends_in_the_very_table_of_an_unbroken_one(
    train, interrupt, spoil_loss, out_dir, trained
):
    checkpoint = interrupt(at=57)
    assert read_checkpoint(checkpoint)["global_step"] == 50
    steps = []
    spoil_loss(lambda step, loss: steps.append(step) or loss)

    train()

    assert steps[:50] == list(range(50, 100))
    curves = checkpoint.with_name("curves.csv")
    assert curves.read_text() == (trained / curves.relative_to(out_dir)).read_text()
    assert (out_dir / "table.json").read_bytes() == (trained / "table.json").read_bytes()


def test_a_run_that_stops_after_its_last_step_repeats_none(
    train, forget, spoil_loss, out_dir, trained, monkeypatch
):
    def stop(*_):
        raise Preempted

    forget("codec-01")
    with monkeypatch.context() as patch, pytest.raises(Preempted):
        patch.setattr("muascc.training.ladders.hyperprior.save_network", stop)
        train()
    steps = []
    spoil_loss(lambda step, loss: steps.append(step) or loss)

    train()

    assert not steps
    assert (out_dir / "table.json").read_bytes() == (trained / "table.json").read_bytes()


def test_another_seed_trains_other_weights(train, out_dir, trained):
    train("seed=1", "stage=shared")

    ours, theirs = (next(f.glob("stages/codec-02*/weights.*")) for f in (out_dir, trained))
    assert ours.read_bytes() != theirs.read_bytes()


def test_finished_stages_are_skipped(train, finished, snapshot):
    before = snapshot(finished / "stages")
    train("trainer.checkpoint_steps=7", "data.num_workers=1")
    assert snapshot(finished / "stages") == before


def test_a_table_that_the_user_edited_is_kept_in_earlier(train, finished, trained):
    edited = (finished / "table.json").read_text() + "\n"
    (finished / "table.json").write_text(edited)

    train()

    assert [path.read_text() for path in finished.glob("earlier/*/table.json")] == [edited]
    assert (finished / "table.json").read_bytes() == (trained / "table.json").read_bytes()


def test_every_trained_stage_has_curves_that_a_user_may_delete(train, finished):
    columns = {"codec": "val_bits", "classifier": "val_accuracy", "semantic": "val_accuracy"}
    files = list(finished.glob("stages/*/curves.csv"))
    assert len(files) == 7
    for file in files:
        last_row = pd.read_csv(file).iloc[-1]
        score = columns[file.parent.name.partition("-")[0]]
        assert (last_row[["loss", "learning_rate", "gradient_norm"]] > 0).all()
        # A classifier of two steps may get no image right.
        assert last_row[score] > 0 if score == "val_bits" else 0 <= last_row[score] <= 1
        file.unlink()

    train()


def test_new_probe_settings_retrain_nothing(train, finished, snapshot):
    weights = snapshot(finished, "stages/*/weights.*")

    train("probe.images=10", "probe.trials=2", "probe.split=held_out")

    table = load_table(finished)
    assert snapshot(finished, "stages/*/weights.*") == weights
    assert table.ladders["data"][0].details["images"] == 10
    assert table.provenance["split"] == "held_out"
    assert not (finished / "earlier").exists()


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("codec.steps=101", "codec.steps was 100 and is now 101"),
        ("semantic.distillation=1", "semantic.distillation was null and is now 1"),
        ("seed=1", "seed was 0 and is now 1"),
        ("data.split_seed=1", "the images or their splits differ"),
    ],
)
def test_other_settings_are_named_and_touch_nothing(train, finished, snapshot, override, cause):
    before = snapshot(finished)
    with pytest.raises(SystemExit, match=cause):
        train(override, "logger=wandb")
    assert snapshot(finished) == before


def damage(path, how):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0x81
    path.write_bytes(content if how == "flipped" else content[: len(content) // 3])


@pytest.mark.parametrize("how", ["flipped", "cut"])
@pytest.mark.parametrize(
    "pattern",
    [
        "table.json",
        "settings/ladder.json",
        "stages/codec-01*/weights.*",
        "stages/codec-01*/done.json",
        "stages/probe-01*/rung.json",
    ],
)
def test_a_damaged_file_is_named_and_left_alone(train, finished, snapshot, pattern, how):
    path = next(finished.glob(pattern))
    damage(path, how)
    before = snapshot(finished)

    with pytest.raises(SystemExit, match=re.escape(str(path))):
        train()
    assert snapshot(finished) == before


@pytest.mark.parametrize("how", ["flipped", "cut", "holding code"])
def test_a_damaged_checkpoint_is_named_and_left_alone(train, interrupt, forget, tmp_path, how):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    forget("codec-01")
    checkpoint = interrupt(at=12)
    if how == "holding code":
        torch.save({"format_version": 1, "global_step": Trap()}, checkpoint)
    else:
        damage(checkpoint, how)
    content = checkpoint.read_bytes()

    with pytest.raises(SystemExit, match=re.escape(f"{checkpoint} is damaged")):
        train()
    assert checkpoint.read_bytes() == content and not (tmp_path / "ran").exists()


def test_nan_stops_training_and_keeps_the_last_good_state(train, spoil_loss, finished, forget):
    forget("codec-01")
    spoil_loss(lambda step, loss: loss * float("nan") if step == 14 else loss)

    with pytest.raises(SystemExit, match="codec-01 turned to NaN at step 15"):
        train()

    checkpoint = read_checkpoint(next(finished.glob("stages/codec-01*/last.ckpt")))
    assert checkpoint["global_step"] == 10
    assert all(tensor.isfinite().all() for tensor in checkpoint["state_dict"].values())
