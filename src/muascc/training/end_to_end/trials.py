"""Trial runs that refuse a faulty model or loss before a training writes anything."""

import contextlib
import logging
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from muascc.codecs.chain import Chain
from muascc.codecs.leaks import check_keeps_nothing, unlike_pictures
from muascc.data.batches import image_loader
from muascc.errors import InputError
from muascc.phy import BaseChannel, Downlink, Uplink
from muascc.plugins import evaluating
from muascc.training.end_to_end.module import EndToEnd
from muascc.training.end_to_end.scores import among_users

# Two instances are the same network if their received images differ by no more than this.
_SAME_IMAGE = 1e-4
_NOT_THE_USERS = (Path(torch.__file__).parent, Path(__file__).parents[2], Path(contextlib.__file__))

log = logging.getLogger(__name__)


@contextlib.contextmanager
def shape_errors_in_one_line(module: EndToEnd) -> Iterator[None]:
    """Say where the user's code failed, and which shapes it had been given."""
    try:
        yield
    except InputError:
        raise
    # Arguments of a shape or a type that a network cannot take show as any of these.
    except (RuntimeError, ValueError, IndexError, AttributeError, TypeError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        user_frames = [frame for frame in frames if _is_the_users(frame.filename)]
        if not user_frames:
            raise
        frame = user_frames[-1]
        cause = str(error).partition("\n")[0]
        side = module.data.image_size
        sizes = f"{side} pixels a side"
        if module.schedule.crop:
            sizes += f" and crops of {module.schedule.crop}"
        expected = _expected_shapes(module.channel)
        if Chain(module.network, module.channel).takes_snr:
            expected += "; snr_db is one Python float"
        raise InputError(
            f"{frame.name} fails in {Path(frame.filename).name}, line {frame.lineno} ({cause}), "
            f"on images of {sizes}; {expected}"
        ) from error


def _is_the_users(file: str) -> bool:
    return not any(map(Path(file).is_relative_to, _NOT_THE_USERS))


def _expected_shapes(channel: BaseChannel) -> str:
    if isinstance(channel, Downlink):
        return "on a downlink, encode gets (batch, users, 3, H, W), and decode (batch, symbols)"
    if isinstance(channel, Uplink):
        return "on an uplink, encode gets (batch, 3, H, W), and decode (batch, antennas, symbols)"
    return "encode gets (batch, 3, H, W), and decode the complex symbols in the shape it returned"


@torch.no_grad()
def check_transmission(module: EndToEnd) -> None:
    """Send made-up images in eval mode, and refuse a decoder that gets more than the symbols."""
    size = (module.data.image_size, module.data.image_size)
    channel = module.channel.at(module.training_snrs_db[-1])
    chain = Chain(module.network, channel)
    pictures = among_users(unlike_pictures(size), channel.users).to(module.device)
    gains = None
    state = None
    if channel.has_one_gain:
        state = channel.draw_state(1, 1, module.device)
        gains = state.estimates

    def encode(images: Tensor) -> Tensor:
        return chain.encode(images, channel.snr_db, gains)

    with evaluating(module.network):
        heard = channel(encode(pictures[:1]), None, state)
        check_keeps_nothing(chain.calls, pictures, encode, lambda: chain.decode(heard, size))


def check_training_step(module: EndToEnd, batch_size: int) -> None:
    """Refuse a step on one device's batch that cannot train the model, which is left as it was."""
    network = module.network
    parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
    if not parameters:
        raise InputError("the model has no parameter that requires a gradient, so nothing trains")
    images, labels = _first_batch(module, batch_size)
    buffers = {name: buffer.clone() for name, buffer in network.named_buffers()}
    gradients: tuple[Tensor | None, ...] = ()
    # `evaluating` puts each layer's mode back.
    with evaluating(network), _whole_batches_normalised(module, batch_size):
        network.train()
        loss = module.loss(images, labels)
    if loss.requires_grad:
        gradients = torch.autograd.grad(loss, parameters, allow_unused=True)
    with torch.no_grad():
        for name, buffer in buffers.items():
            network.get_buffer(name).copy_(buffer)
    if not any(gradient is not None and gradient.any() for gradient in gradients):
        raise InputError(
            "the loss has no gradient for any of the model's parameters; compute the images and "
            "the loss with torch, without detach, no_grad, round, argmax or NumPy"
        )


@contextlib.contextmanager
def _whole_batches_normalised(module: EndToEnd, batch_size: int) -> Iterator[None]:
    """Refuse batch normalisation that gets single images, because each has an SNR of its own.

    It would train on one image's statistics and be tested on the running ones, and lose some dB.
    """
    chain = Chain(module.network, module.channel)

    def check(layer: _BatchNorm, inputs: tuple[Tensor, ...]) -> None:
        if layer.training and layer.track_running_stats and len(inputs[0]) == 1:
            raise chain.calls.fault(
                f"its {type(layer).__name__} would train on one image at a time, since a method "
                "that takes snr_db is called once for each SNR; use GroupNorm, or under fading let "
                "decode take gains, and for a range of SNRs give each device a batch of 8 or more"
            )

    with contextlib.ExitStack() as hooks:
        if chain.takes_snr and batch_size > 1:
            for layer in module.network.modules():
                if isinstance(layer, _BatchNorm):
                    hooks.enter_context(layer.register_forward_pre_hook(check))
        yield


@torch.no_grad()
def carries_images(module: EndToEnd, model: nn.Module) -> bool:
    """Whether `model` does better than a plain image of the mean colour, as a trained one does."""
    images, _ = _first_batch(module, module.schedule.batch_size)
    sent = among_users(images, module.channel.users)
    chain = Chain(model.to(module.device), module.channel.at(module.training_snrs_db[-1]))
    try:
        with evaluating(model):
            errors = (chain.send(sent).images - sent).square().mean(dim=(0, 2, 3, 4))
    # An instance with other arguments may be made for other images.
    except (RuntimeError, InputError):
        return False
    return bool(errors.min() < images.var(dim=(0, 2, 3)).mean())


def _first_batch(module: EndToEnd, batch_size: int) -> tuple[Tensor, Tensor]:
    """A small data set fills it with repeats, as it does in training."""
    dataset = module.data.dataset("train", module.schedule.crop)
    numbers = [number % len(dataset) for number in range(batch_size)]
    images, labels = next(iter(image_loader(dataset, [numbers], 0)))
    return images.to(module.device), labels.to(module.device)


def new_instance(model: nn.Module, arguments: Mapping[str, Any]) -> nn.Module | None:
    """Another instance of the model's class, if the `arguments` make one."""
    try:
        return type(model)(**arguments)
    # A user's constructor may refuse its defaults in any way.
    except Exception:
        log.debug("%s cannot be built", type(model).__name__, exc_info=True)
        return None


@torch.no_grad()
def is_same_network(module: EndToEnd, instance: nn.Module) -> bool:
    """Whether `instance` takes the weights of the module's model, and then does the same."""
    size = (module.data.image_size, module.data.image_size)
    channel = module.channel.at(module.training_snrs_db[-1])
    pictures = among_users(unlike_pictures(size), channel.users).to(module.device)
    instance.transmit_constraint = module.network.transmit_constraint

    def received_by(model: nn.Module) -> Tensor:
        torch.manual_seed(0)
        with evaluating(model):
            return Chain(model, channel).send(pictures).images

    expected = received_by(module.network)
    try:
        instance.load_state_dict(module.network.state_dict())
        received = received_by(instance.to(module.device))
    except (RuntimeError, InputError):
        return False
    return torch.allclose(received, expected, atol=_SAME_IMAGE, equal_nan=True)
