import pytest
import torch
from pytest import approx
from pytorch_lightning import Trainer
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy
from torch.utils.data import DataLoader, TensorDataset

from muascc.data.layouts import training_data
from muascc.phy import AWGN, Downlink
from muascc.tasks import Classification
from muascc.training import EndToEnd, Schedule
from muascc.training.end_to_end.losses import Losses


@pytest.mark.filterwarnings("ignore:::pytorch_lightning")
@pytest.mark.parametrize(("labelled", "precision"), [(False, "32-true"), (True, "bf16-mixed")])
def test_in_a_users_trainer_it_learns_the_linear_mmse_receiver(nets, labelled, precision):
    torch.manual_seed(0)
    images = 0.5 + 0.2 * torch.randn(33, 3, 16, 16).sign()
    dataset = TensorDataset(images, torch.zeros(33)) if labelled else images
    loader = DataLoader(dataset, batch_size=8)
    model = nets.Uncoded()
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(accelerator="cpu", max_epochs=15, precision=precision, **quiet)

    trainer.fit(EndToEnd(model, AWGN(0), learning_rate=3e-3), loader, loader)

    # Each real value is sent as ±√½ in noise of variance ½.
    assert model.amplitude.item() == approx(0.2 * 0.5**0.5, rel=0.05)
    assert trainer.callback_metrics["val_loss"].item() == approx(0.2**2 / 2, rel=0.05)


def test_validation_scores_each_user_on_fixed_noise(nets, photos):
    channel = Downlink(snr_db=(0, 20))
    schedule = Schedule(10, 4, None, 1e-3)
    module = EndToEnd(nets.Broadcast(), channel, data=training_data(photos), schedule=schedule)

    figures = module.eval().validation_figures()

    assert figures == module.validation_figures()
    assert set(figures) == {"val_loss"} | {
        f"val_user{user}_{score}_at_{snr_db}db"
        for user in (1, 2)
        for score in ("psnr_db", "ms_ssim")
        for snr_db in (0, 10, 20)
    }


def test_a_class_loss_is_the_same_from_logits_and_from_probabilities():
    torch.manual_seed(0)
    images = torch.randn(5, 1, 3, 1, 1)
    labels = torch.tensor([0, 1, 1, 0, 1])
    logits = images.flatten(1)

    def loss_with(classifier, threshold=None):
        losses = Losses(Classification(classifier, threshold=threshold), 1, None)
        return losses(images, images, labels[:, None]).item()

    several = approx(cross_entropy(logits, labels).item(), rel=1e-4)
    assert loss_with(lambda batch: batch.flatten(1)) == several
    assert loss_with(lambda batch: batch.flatten(1).softmax(dim=1)) == several
    binary = approx(binary_cross_entropy_with_logits(logits[:, 0], labels.float()).item(), rel=1e-4)
    assert loss_with(lambda batch: batch[:, 0, 0], threshold=0) == binary
    assert loss_with(lambda batch: batch[:, 0, 0].sigmoid(), threshold=0.5) == binary
