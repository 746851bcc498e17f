import random

import pandas as pd
import pytest
import torch
from pytest import approx
from pytorch_lightning import Trainer
from pytorch_lightning.loggers import CSVLogger
from torch import nn

from muascc.evaluation.store.sweep_folder import LoggerSettings
from muascc.reporting import read_curves
from muascc.reporting.tracker.tracking import training_run
from muascc.training.engine.module import ScheduledModule
from muascc.training.engine.runtime import Runtime
from muascc.training.recipe import Schedule

RUNTIME = Runtime("cpu", checkpoint_steps=15, progress=False)


class Preempted(Exception):
    pass


class Slope(ScheduledModule):
    """Its loss at step n is n, and its gradient has the norm 5."""

    validation_interval = 25

    def __init__(self, data, stop_at=None):
        super().__init__("slope", data, Schedule(50, 2, None, 0.1), seed=0)
        self.weights = nn.Parameter(torch.zeros(2))
        self.frozen = nn.Dropout()
        self.stop_at = stop_at
        self.draws = []

    def on_train_start(self):
        self.frozen.eval()

    def parameter_groups(self):
        return [(self.parameters(), 1.0)]

    def loss(self, images, labels):
        if self.global_step == self.stop_at:
            raise Preempted
        assert self.training and not self.frozen.training
        self.draws.append((torch.rand(()).item(), random.random()))
        slope = self.weights @ torch.tensor([3.0, 4.0])
        return slope - slope.detach() + self.global_step + 1

    def validation_figures(self):
        assert not self.training and not torch.is_grad_enabled()
        random.random()
        return {"val_weight": self.weights[0].item(), "val_draw": torch.rand(()).item()}


def test_a_row_holds_the_means_since_the_row_before(tiny_data, tmp_path):
    module = Slope(tiny_data)

    RUNTIME.fit(module, tmp_path / "stage", curves_dir=tmp_path)

    rows = pd.read_csv(tmp_path / "curves.csv")
    assert rows.step.tolist() == [20, 25, 40, 50]
    assert rows.loss.tolist() == [10.5, 23, 33, 45.5]
    assert rows.gradient_norm.tolist() == [5] * 4
    # The rate falls over the last 20 steps, so over the last 10 from a half to a twentieth.
    assert rows.learning_rate[[1, 3]].tolist() == approx([0.1, 0.1 * (1 / 2 + 1 / 20) / 2])
    assert rows.val_weight[3] == approx(module.weights[0].item(), rel=1e-5)
    assert rows.val_draw[1] == rows.val_draw[3]
    loss, validation = read_curves(tmp_path / "curves.csv", "loss,val_weight").curves
    assert [point.x for point in loss.points] == [20, 25, 40, 50]
    assert [point.x for point in validation.points] == [25, 50]


def test_validation_takes_none_of_the_trainings_random_numbers(tiny_data, tmp_path):
    validated = Slope(tiny_data)
    plain = Slope(tiny_data)
    plain.validation_figures = dict

    for name, module in {"validated": validated, "plain": plain}.items():
        random.seed(0)
        RUNTIME.fit(module, tmp_path / name)

    assert validated.draws == plain.draws


@pytest.mark.parametrize("stop_at", [10, 27, 43])
def test_a_resumed_training_writes_the_curves_of_an_unbroken_one(tiny_data, tmp_path, stop_at):
    RUNTIME.fit(Slope(tiny_data), tmp_path / "unbroken")
    with pytest.raises(Preempted):
        RUNTIME.fit(Slope(tiny_data, stop_at), tmp_path)

    RUNTIME.fit(Slope(tiny_data), tmp_path)

    assert (tmp_path / "curves.csv").read_text() == (tmp_path / "unbroken/curves.csv").read_text()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_users_trainer_logs_the_curves_to_its_own_logger(tiny_data, tmp_path):
    logger = CSVLogger(tmp_path)
    trainer = Trainer(
        accelerator="cpu",
        logger=logger,
        max_steps=12,
        log_every_n_steps=5,
        accumulate_grad_batches=2,
        enable_checkpointing=False,
        enable_progress_bar=False,
    )

    trainer.fit(Slope(tiny_data))

    rows = pd.read_csv(f"{logger.log_dir}/metrics.csv")
    assert rows.step.tolist() == [5, 10, 12]
    assert rows["slope/loss"].tolist() == [3, 8, 11.5]
    assert rows["slope/gradient_norm"].tolist() == [5] * 3
    assert rows["slope/val_weight"].notna().tolist() == [False, False, True]


def test_a_job_continues_its_run_until_it_has_finished(tmp_path, recorded_runs):
    def run_of(**config):
        return training_run(LoggerSettings(mode="offline"), tmp_path, "job", config)

    with pytest.raises(Preempted), run_of(rung=0, trainer={"devices": 1}) as broken:
        raise Preempted
    with run_of(rung=1) as other_job:
        pass
    with run_of(rung=0, trainer={"devices": 2}) as resumed, run_of(rung=0) as twin:
        pass
    with run_of(rung=0) as later:
        pass

    assert resumed.id == broken.id
    assert len({broken.id, other_job.id, twin.id, later.id}) == 4
    parts = [run for run in recorded_runs(tmp_path) if run["id"] == broken.id]
    assert [part["resumes"] for part in parts] == [True, True]
