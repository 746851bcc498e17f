"""What a first day on a cluster brings."""

import errno
import fcntl
import resource
import subprocess

import pytest

from muascc import load_table


@pytest.mark.long
def test_ddp_trains_the_papers_classifier_under_the_usual_limit_on_files(command, out_dir):
    large = ["classifier.name=resnet152", "classifier.steps=1", "classifier.batch_size=4"]
    few = [f"data.max_{split}=8" for split in ("train", "val", "fit")] + ["codec.steps=2"]

    done = subprocess.run(
        [*command, *large, *few, "trainer.devices=2", "stage=shared", "logger=none"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024)),
        capture_output=True,
        text=True,
    )

    assert done.returncode == 0, done.stderr[-2000:]
    assert list(out_dir.glob("stages/classifier-*/done.json"))


def test_a_training_works_without_flock(train, finished, forget, trained, monkeypatch, capsys):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    forget("probe-00")
    monkeypatch.setattr(fcntl, "flock", unsupported)

    train()

    assert load_table(finished).ladders == load_table(trained).ladders
    assert "no flock" in capsys.readouterr().out and not list(finished.rglob("*.held"))


@pytest.mark.parametrize("name", ["test_vit", "test_convnext"])
def test_a_transformer_trains_as_classifier_and_backbone(train, out_dir, name):
    few = [f"data.max_{split}=16" for split in ("train", "val", "fit")]
    steps = ["classifier.steps=2", "codec.steps=2", "semantic.steps=1", "semantic.distillation=1"]
    features = ["features=quick", f"features.backbone={name}", "features.count=2"]

    train(
        f"classifier.name={name}", *features, *few, *steps, "ladder.lambdas=[5]", "probe.trials=2"
    )

    table = load_table(out_dir)
    assert [rung.codec.kind for rung in table.ladders["semantic"]] == ["features"] * 2
