from dataclasses import replace

import numpy as np
import pytest
import torch
from pytest import approx
from pytorch_lightning import LightningModule, Trainer
from torch.utils.data import DataLoader, TensorDataset

from muascc import load_table
from muascc.codecs.digital import HyperpriorRung
from muascc.models.metrics import ms_ssim
from muascc.training.engine.runtime import Runtime
from muascc.training.probe.callback import BitFlipProbe
from muascc.training.probe.module import ProbeModule
from muascc.training.recipe import ProbeSettings

MIXTURE = ProbeSettings("mixture", "fit", None, 192, [1, 2, 4, 8, 24, 96], 1e-4, 2, 48, 0)


@pytest.fixture(scope="module")
def measure(link, tiny_data, tmp_path_factory):
    def run(settings):
        module = ProbeModule(
            HyperpriorRung,
            [link.codec, link.semantic],
            tiny_data,
            settings,
            None,
            link.semantic.classifier,
        )
        path = tmp_path_factory.mktemp("probe") / "rung.json"
        probe = BitFlipProbe("probe", settings, module.images, path)
        Runtime("cpu", progress=False).test(module, "probe", probe)
        return {task: rungs[0] for task, rungs in load_table(path).ladders.items()}

    return run


@pytest.fixture(scope="module")
def mixture(measure):
    return measure(MIXTURE)


def test_the_clean_point_is_the_codecs_own_quality(mixture, link, photographs):
    images, labels = photographs
    streams = link.encode(images)
    latents = link.decode(streams, (32, 32))
    distortions = 1 - ms_ssim(link.pictures(latents, (32, 32)), images).numpy()
    wrong = link.labels(latents, (32, 32)) != labels

    data = mixture["data"]
    assert data.source_bits == approx(np.mean([8 * len(stream) for stream in streams]))
    assert data.measured.distortion[0] == approx(distortions.mean(), abs=1e-5)
    assert data.measured.standard_error[0] == approx(distortions.std(ddof=1) / 48**0.5, rel=1e-3)
    assert mixture["semantic"].measured.distortion[0] == approx(wrong.float().mean().item())
    assert data.measured.distortion[-1] > data.measured.distortion[0] + 0.3


def test_the_two_modes_agree_within_sampling_error(measure, mixture):
    direct = measure(replace(MIXTURE, mode="direct", seed=1))

    pairs = [(mixture[task].measured, direct[task].measured) for task in mixture]
    pairs = [(vars(first), vars(second)) for first, second in pairs]
    pairs.append((mixture["data"].details["mse"], direct["data"].details["mse"]))
    for first, second in pairs:
        allowed = 3 * np.hypot(first["standard_error"], second["standard_error"])
        assert (np.abs(np.subtract(first["distortion"], second["distortion"])) <= allowed).all()
    assert max(direct["data"].measured.standard_error) < 0.04


def test_a_dead_link_is_right_by_chance_however_few_the_trials(measure):
    semantic = measure(replace(MIXTURE, trials=2))["semantic"]

    # The eight classes are equally common.
    assert semantic.details["flips"]["distortion"][-1] == approx(7 / 8)


@pytest.mark.parametrize("parts", [["link"], ["codec", "semantic"]])
def test_a_users_module_and_trainer_give_the_same_rung_in_any_order_of_images(
    mixture, link, photographs, tmp_path, parts
):
    class Mine(LightningModule):
        classifier = None

        def test_step(self, batch, batch_idx):
            pass

    module = Mine()
    for part in parts:
        setattr(module, part, link if part == "link" else getattr(link, part))
    images, labels = photographs
    backwards = TensorDataset(images.flip(0), labels.flip(0), torch.arange(48).flip(0))
    probe = BitFlipProbe("probe", MIXTURE, 48, tmp_path / "rung.json")
    trainer = Trainer(accelerator="cpu", callbacks=probe, logger=False, enable_progress_bar=False)

    trainer.test(module, DataLoader(backwards, batch_size=20), verbose=False)

    assert probe.decodes == 48 + 192 * 7
    for task, (rung,) in load_table(probe.path).ladders.items():
        assert rung.measured.distortion == approx(mixture[task].measured.distortion, abs=0.01)
