"""Trial runs that refuse a faulty model or loss before a training writes anything."""

import logging
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from muascc.codecs.chain import Chain
from muascc.codecs.leaks import check_keeps_nothing, unlike_pictures
from muascc.data.batches import image_loader
from muascc.errors import InputError
from muascc.plugins import evaluating
from muascc.training.end_to_end.module import EndToEnd
from muascc.training.end_to_end.scores import among_users

# Two instances are the same network if their received images differ by no more than this.
_SAME_IMAGE = 1e-4

log = logging.getLogger(__name__)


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


def check_gradient(module: EndToEnd) -> None:
    """Refuse a loss that moves no weight in a training step. The model is left as it was."""
    network = module.network
    parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
    if not parameters:
        raise InputError("the model has no parameter that requires a gradient, so nothing trains")
    dataset = module.data.dataset("train", module.schedule.crop)
    count = min(len(dataset), module.schedule.batch_size)
    images, labels = next(iter(image_loader(dataset, [range(count)], 0)))
    buffers = {name: buffer.clone() for name, buffer in network.named_buffers()}
    gradients: tuple[Tensor | None, ...] = ()
    with evaluating(network):  # Puts each layer's mode back.
        network.train()
        loss = module.loss(images.to(module.device), labels.to(module.device))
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
