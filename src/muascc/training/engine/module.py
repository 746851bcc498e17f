"""What all our Lightning modules share: their batches, schedule, clipping, curves and NaN guard."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule
from pytorch_lightning.utilities.seed import isolate_rng
from torch import Tensor, nn
from torch.utils.data import DataLoader

from muascc.data.batches import EndlessImages, StepBatches, derived_seed, image_loader
from muascc.data.module import ImageDataModule
from muascc.errors import InputError
from muascc.training.engine.curves import TrainingCurves
from muascc.training.recipe import Schedule

_WARMUP_STEPS = 20
_DECAYING_PART = 0.4
_VALIDATIONS = 20
_LEAST_VALIDATION_INTERVAL = 200
_LEAST_VALIDATION_IMAGES = 4
_MOST_VALIDATION_IMAGES = 256


class ScheduledModule(LightningModule):
    """Trains for a number of steps, each decided by the seed and its number alone.

    A subclass gives `loss` and `parameter_groups`. State beyond the weights belongs in buffers,
    which checkpoints keep.

    Args:
        name: the stage, which prefixes what is logged.

    Attributes:
        validated_share: the pixels that a validation scores, over those trained on since the last.
    """

    validated_share = 0.01

    def __init__(self, name: str, data: ImageDataModule, schedule: Schedule, seed: int) -> None:
        super().__init__()
        self.name = name
        self.data = data
        self.schedule = schedule
        self.seed = seed
        self.first_step = 0
        self.curves = TrainingCurves()

    def loss(self, images: Tensor, labels: Tensor) -> Tensor:
        """The loss of one batch."""
        raise NotImplementedError

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        """Parameters, and their multiple of the schedule's learning rate."""
        raise NotImplementedError

    def validation_figures(self) -> dict[str, float]:
        """Scores on the first `validation_images` of the validation split, such as `val_psnr_db`.

        It is called now and then, and after the last step, by one process, in eval mode and with
        no gradient. Every call draws the same random numbers, and none of the training's.
        """
        return {}

    @property
    def validation_interval(self) -> int:
        """The steps between two validations."""
        return max(_LEAST_VALIDATION_INTERVAL, self.schedule.steps // _VALIDATIONS)

    @property
    def validation_images(self) -> int:
        """How many images a validation can score and still cost little beside the training."""
        size = self.data.image_size
        crop = min(size, self.schedule.crop or size)
        steps = min(self.validation_interval, self.schedule.steps)
        trained_images = steps * self.schedule.batch_size * (crop / size) ** 2
        affordable = math.ceil(self.validated_share * trained_images)
        return min(_MOST_VALIDATION_IMAGES, max(_LEAST_VALIDATION_IMAGES, affordable))

    def validate(self) -> dict[str, float]:
        """`validation_figures`, with every layer's mode and the random numbers put back."""
        modes = {layer: layer.training for layer in self.modules()}
        self.eval()
        with torch.no_grad(), isolate_rng(include_cuda=self.device.type == "cuda"):
            self._seed_torch(self.seed)
            figures = self.validation_figures()
        for layer, was_training in modes.items():
            layer.training = was_training
        return figures

    def clipped_parameters(self) -> list[nn.Parameter]:
        """Those whose joint gradient is held to norm 1."""
        return list(self.parameters())

    def optimizer_for(self, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
        """The optimiser; its learning rates are set before each step."""
        return torch.optim.Adam(groups, fused=True)

    def level(self, step: int) -> float:
        """The share of the learning rate at a step: a short rise, a plateau, and a fall."""
        steps = self.schedule.steps
        warmup = min(_WARMUP_STEPS, steps / 10)
        return min(1.0, (step + 1) / warmup, (steps - step) / (_DECAYING_PART * steps))

    def record(self, **figures: Tensor | float) -> None:
        """Add this step's `figures` to the curves."""
        if self.training:
            self.curves.add({name: float(value) for name, value in figures.items()})

    def configure_callbacks(self) -> list[Callback]:
        return [self.curves]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        groups = [
            {"params": list(parameters), "multiple": multiple}
            for parameters, multiple in self.parameter_groups()
        ]
        return self.optimizer_for(groups)

    def train_dataloader(self) -> DataLoader:
        schedule = self.schedule
        ranks = self.trainer.world_size
        if schedule.batch_size % ranks:
            raise InputError(
                f"{self.name} has batches of {schedule.batch_size}, which {ranks} devices cannot "
                "share evenly; change batch_size or trainer.devices"
            )
        images = EndlessImages(self.data.dataset("train", schedule.crop, augment=True), self.seed)
        batches = StepBatches(
            self.first_step, schedule.steps, schedule.batch_size, self.global_rank, ranks
        )
        return image_loader(images, batches, self.data.num_workers)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        step = self.global_step
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = self.schedule.learning_rate * group["multiple"] * self.level(step)
        self.record(learning_rate=self.schedule.learning_rate * self.level(step))
        self._seed_torch(derived_seed(self.seed, step, self.global_rank, 1))

    def training_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> Tensor:
        loss = self.loss(*batch)
        self.record(loss=loss.detach())
        return loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        norm = nn.utils.clip_grad_norm_(self.clipped_parameters(), 1.0, foreach=True)
        self._refuse_nan([norm], self.global_step + 1)
        self.record(gradient_norm=norm)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.first_step = checkpoint["global_step"]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._refuse_nan(checkpoint["state_dict"].values(), self.global_step)

    def on_train_end(self) -> None:
        self._refuse_nan(self.state_dict().values(), self.global_step)

    def _seed_torch(self, seed: int) -> None:
        if self.device.type == "cpu":
            torch.default_generator.manual_seed(seed)
        else:
            torch.manual_seed(seed)

    def _refuse_nan(self, tensors: Iterable[Tensor], step: int) -> None:
        if not all(tensor.isfinite().all() for tensor in tensors):
            raise InputError(
                f"{self.name} turned to NaN at step {step}. Its last good checkpoint, if it had "
                "reached one, is kept; lower the learning rate and train into a new out_dir"
            )
