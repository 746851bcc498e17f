"""The SOAP optimiser (Vyas et al., 2024): Adam in the eigenbasis of the gradients' covariance.

A kernel is taken as a tensor of outputs × places × inputs, with a small rotation for each of the
three. That costs less than Muon's iterations, where a rotation of all the inputs would cost more.
"""

from typing import Any

import torch
from torch import Tensor

from muascc.models.precision import has_bf16
from muascc.training.engine.muon import KernelOptimizer

_FIRST_DECAY, _SECOND_DECAY, _COVARIANCE_STEP = 0.9, 0.99, 0.03
# The steps at which the rotations are first renewed, and how often after that.
_EARLY, _INTERVAL = (2, 5, 10, 20, 40), 80
_AXES = ("outputs", "places", "inputs")


class Soap(KernelOptimizer):
    """SOAP for convolution kernels, with `kernel_decay` as weight decay; Adam for all else."""

    def __init__(self, groups: list[dict[str, Any]], kernel_decay: float) -> None:
        super().__init__(groups)
        self._kernel_decay = kernel_decay

    @torch.no_grad()
    def _move_kernel(self, kernel: Tensor, gradient: Tensor, learning_rate: float) -> None:
        quick = torch.bfloat16 if has_bf16(kernel.device.type) else torch.float32
        gradient = gradient.permute(0, 2, 3, 1).flatten(1, 2).to(quick)
        state = self.state[kernel]
        if not state:
            state.update(step=torch.zeros(()), first=kernel.new_zeros(gradient.shape))
            state["second"] = torch.zeros_like(state["first"])
            for axis, size in zip(_AXES, gradient.shape, strict=True):
                state[axis] = torch.eye(size, device=kernel.device)
                state[f"{axis}_covariance"] = torch.zeros_like(state[axis])
        state["step"] += 1
        step = int(state["step"])
        if step < _INTERVAL or step % 4 == 0:
            for number, axis in enumerate(_AXES):
                flat = gradient.movedim(number, 0).flatten(1)
                state[f"{axis}_covariance"].lerp_((flat @ flat.T).float(), _COVARIANCE_STEP)
        if step in _EARLY or step % _INTERVAL == 0:
            _renew_rotations(state)
        turned = _rotated(gradient, state).float()
        if step in _EARLY:
            # The bases still change too much for what was learnt in the old ones to hold.
            fresh = turned.square() * (1 - _SECOND_DECAY ** (step - 1))
            state["second"] = (fresh + state["second"].mean()) / 2
        state["first"].lerp_(turned, 1 - _FIRST_DECAY)
        state["second"].mul_(_SECOND_DECAY).addcmul_(turned, turned, value=1 - _SECOND_DECAY)
        update = _rotated(
            (state["first"] / state["second"].sqrt().add_(1e-12)).to(quick), state, True
        )
        size = learning_rate * (1 - _SECOND_DECAY**step) ** 0.5 / (1 - _FIRST_DECAY**step)
        kernel.mul_(1 - learning_rate * self._kernel_decay)
        kernel.sub_(update.unflatten(1, kernel.shape[2:]).permute(0, 3, 1, 2), alpha=size)


def _renew_rotations(state: dict[str, Tensor]) -> None:
    momentum = _rotated(state["first"], state, back=True)
    for axis in _AXES:
        covariance = state[f"{axis}_covariance"].cpu()
        scaled = covariance / (covariance.trace() + 1e-30) + 1e-9 * torch.eye(len(covariance))
        try:
            vectors = torch.linalg.eigh(scaled).eigenvectors
        except torch.linalg.LinAlgError:
            continue  # The old rotation serves until the next try.
        state[axis] = vectors.contiguous().to(momentum.device)
    state["first"] = _rotated(momentum, state).contiguous()


def _rotated(tensor: Tensor, state: dict[str, Tensor], back: bool = False) -> Tensor:
    outputs, places, inputs = ((state[a].T if back else state[a]).to(tensor.dtype) for a in _AXES)
    turned = (outputs.T @ (tensor.flatten(0, 1) @ inputs).view(len(tensor), -1)).view(tensor.shape)
    return places.T @ turned if len(places) > 1 else turned
