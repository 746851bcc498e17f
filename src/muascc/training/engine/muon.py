"""The Muon optimiser (Jordan et al., 2024), which trains small codecs in fewer steps than Adam.

timm's and PyTorch's iterate in bfloat16 on the whole matrix. On a processor without bfloat16
that takes longer than the rest of a training step.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.9
_QUINTIC = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 5


def orthogonalised(matrix: Tensor) -> Tensor:
    """`matrix` with its singular values brought near 1, by Newton-Schulz iterations.

    Each iteration multiplies by a polynomial in X Xᴴ, so they can all run on that small square.
    """
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    matrix = matrix / matrix.norm().clamp_min(1e-12)
    gram = matrix @ matrix.mH
    product = torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
    linear, cubic, quintic = _QUINTIC
    for _ in range(_ITERATIONS):
        factor = torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic)
        factor.diagonal().add_(linear)
        product, gram = factor @ product, factor @ gram @ factor
    return product @ matrix


class KernelOptimizer(torch.optim.Adam):
    """A subclass's own rule for convolution kernels, and Adam for all other parameters."""

    def __init__(self, groups: list[dict[str, Any]]) -> None:
        groups = [group | {"params": list(group["params"])} for group in groups]
        parameters = [parameter for group in groups for parameter in group["params"]]
        # Fused Adam takes only real parameters.
        super().__init__(groups, fused=not any(map(torch.is_complex, parameters)))

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.ndim == 4 and parameter.grad is not None:
                    self._move_kernel(parameter, parameter.grad, group["lr"])
                    parameter.grad = None  # Adam passes over it.
        super().step()
        return loss

    @abstractmethod
    def _move_kernel(self, kernel: Tensor, gradient: Tensor, learning_rate: float) -> None: ...


class Muon(KernelOptimizer):
    """Orthogonalised momentum for convolution kernels, and Adam for all other parameters."""

    @torch.no_grad()
    def _move_kernel(self, kernel: Tensor, gradient: Tensor, learning_rate: float) -> None:
        state = self.state[kernel]
        if not state:
            # Adam expects a step in every state that it loads.
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(kernel))
        direction = gradient.lerp(state["momentum"].lerp_(gradient, 1 - _MOMENTUM), _MOMENTUM)
        direction = direction.permute(0, 2, 3, 1)
        update = orthogonalised(direction.flatten(1))
        # As large as a typical step of Adam, so that one learning rate serves both.
        size = 0.2 * max(update.shape) ** 0.5 * learning_rate
        kernel.sub_(update.reshape(direction.shape).permute(0, 3, 1, 2), alpha=size)
