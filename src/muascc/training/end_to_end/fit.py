"""`muascc.fit`: training a user's model in one call."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import torch
from pytorch_lightning.loggers import Logger
from pytorch_lightning.utilities.seed import isolate_rng
from torch import Tensor, nn

from muascc.data.layouts import training_data
from muascc.data.listing import BUILT_IN
from muascc.errors import InputError
from muascc.evaluation.shipped_configs import shipped
from muascc.models.precision import plain_torch
from muascc.phy import AWGN, BaseChannel, UnitPower
from muascc.storage.paths import user_path
from muascc.training.end_to_end.module import Optimizer
from muascc.training.end_to_end.training import ModelTraining
from muascc.training.engine.runtime import Runtime
from muascc.training.recipe import ClassifierSettings, Schedule

Model = TypeVar("Model", bound=nn.Module)

# The attributes that a training gives its model.
_ADDED = ("transmit_constraint", "muascc_training")


@plain_torch()
@torch.enable_grad()
def fit(
    model: Model,
    channel: BaseChannel | None = None,
    data: object = BUILT_IN,
    *,
    image_size: int | None = None,
    loss: object = "mse",
    user_weights: Sequence[float] | None = None,
    constraint: UnitPower | None = None,
    steps: int = 2000,
    batch_size: int = 32,
    crop: int | None = None,
    optimizer: Optimizer = "adam",
    learning_rate: float = 1e-3,
    out_dir: str | os.PathLike[str] | None = None,
    arguments: Mapping[str, Any] | None = None,
    classifier: Mapping[str, Any] | None = None,
    seed: int = 0,
    device: str = "auto",
    devices: int = 1,
    precision: str = "auto",
    checkpoint_steps: int = 200,
    progress: bool = True,
    logger: Logger | None = None,
) -> Model:
    """Train `model` through a channel, and return it in eval mode.

    With the same `out_dir`, a repeated call loads the finished weights, and one that was cut off
    goes on. Other settings, images, source code or loaded weights are refused.

    >>> from muascc.examples.my_network import MyNetwork
    >>> from muascc.phy import Rayleigh
    >>> brief = {"image_size": 16, "steps": 2, "progress": False}
    >>> fit(MyNetwork(), Rayleigh(snr_db=(0, 20)), **brief).transmit_constraint
    UnitPower()

    Args:
        model: a torch module with `encode(images)` and `decode(symbols, size)`.
        channel: one of `muascc.phy`; by default white noise at 10 dB.
        data: a folder of images, "photographs", which are built in, or an `ImageDataModule`.
        image_size: the side of the squares that are sent. By default it follows the images.
        loss: "mse", "psnr", "ms_ssim", "semantic", a `Classification` with your classifier, a
            task with a differentiable `loss`, or a function of the received and the sent images;
            a mapping from those to their weights; or a list with either for each user.
        user_weights: one for each user. By default they are equal.
        constraint: on the symbols, beyond their unit mean power.
        batch_size: the images of a step, over all devices. Each user is sent all of them.
        crop: the side of training crops. None trains on the whole squares.
        optimizer: "adam", "adamw", "muon", or a class or function that takes parameter groups.
        learning_rate: the highest. It rises for 20 steps, and falls over the last 40% of them.
        out_dir: gets model.safetensors, results.csv, and for one user table.json.
        arguments: the plain keyword arguments that the model's class was built with, so that
            `load_model` and the commands can build it again.
        classifier: for the loss "semantic", values in place of those of `muascc-train`'s
            `classifier`, as in {"name": "resnet50", "steps": 1000}.
        seed: of the batches and the noise. The model brings its own initial weights.
        device: "auto", "cpu" or "gpu".
        devices: more than one trains with DDP.
        precision: "bf16" runs the model under autocast. Otherwise it stays in fp32.
        logger: a Lightning logger for the curves.
    """
    if channel is None:
        channel = AWGN(10)
    schedule = Schedule(steps, batch_size, crop, learning_rate)
    schedule.check("")
    runtime = Runtime(device, devices, precision, checkpoint_steps, progress, logger)
    if not isinstance(arguments, Mapping | None):
        raise InputError(f"arguments is {arguments!r:.60}; give them by name, as in dict(width=64)")
    with isolate_rng(include_cuda=runtime.device.type == "cuda"), _unchanged_on_failure(model):
        training = ModelTraining(
            model,
            arguments or {},
            training_data(data, image_size),
            schedule,
            _classifier_settings(classifier or {}),
            runtime,
            seed,
            channel=channel,
            loss=loss,
            user_weights=user_weights,
            constraint=constraint,
            optimizer=optimizer,
        )
        if out_dir is None:
            with TemporaryDirectory() as folder:
                training.run(Path(folder), Path(folder, "stages"), is_kept=False)
            del model.muascc_training  # It names a file that is gone.
        else:
            training.run(user_path(out_dir), user_path(out_dir) / "stages")
    return model


def _classifier_settings(changes: Mapping[str, Any]) -> ClassifierSettings:
    settings = dict(shipped("train")["classifier"])
    del settings["_target_"]
    settings["learning_rate"] = float(settings["learning_rate"])  # To plain YAML, 3e-5 is text.
    for key in changes:
        if key not in settings:
            raise InputError(
                f"classifier has no setting {key!r}; choose from {', '.join(settings)}"
            )
    return ClassifierSettings(**{**settings, **changes})


@contextmanager
def _unchanged_on_failure(model: object) -> Iterator[None]:
    """Puts the model back on its device. After an error it also has its initial weights again."""
    if not isinstance(model, nn.Module):
        yield
        return
    attributes = {name: getattr(model, name) for name in _ADDED if hasattr(model, name)}
    initial = {name: tensor.detach().clone() for name, tensor in _weights_of(model).items()}
    device = next((tensor.device for tensor in initial.values()), "cpu")
    try:
        yield
    except BaseException:
        for name in _ADDED:
            if name in attributes:
                setattr(model, name, attributes[name])
            elif hasattr(model, name):
                delattr(model, name)
        for name, tensor in _weights_of(model).items():
            # A copy in place would count as a write, and the model would seem to have been loaded.
            tensor.data = initial.get(name, tensor.data)
        raise
    finally:
        model.zero_grad()
        model.to(device)


def _weights_of(model: nn.Module) -> dict[str, Tensor]:
    """Its parameters and buffers. Those of a lazy layer have no values before its first call."""
    tensors = [*model.named_parameters(), *model.named_buffers()]
    return {name: tensor for name, tensor in tensors if not nn.parameter.is_lazy(tensor)}
