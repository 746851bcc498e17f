"""Counting the floating-point operations of convolutions and matrix products.

The formulas are those of PyTorch's `FlopCounterMode`, in which a multiply-add counts as two. That
class is not used itself: it imports TorchDynamo, which takes a second in every process, and it
misses attention on a CPU.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

_active: ContextVar["FlopCount | None"] = ContextVar("flop_count", default=None)


class FlopCount(TorchDispatchMode):
    """The `flops` so far."""

    def __init__(self) -> None:
        # Slow to import, and most processes count nothing.
        from torch.utils.flop_counter import flop_registry

        super().__init__()
        self.flops = 0
        aten = torch.ops.aten
        attention = flop_registry[aten._scaled_dot_product_flash_attention]
        self._formulas = {**flop_registry}
        self._formulas[aten._scaled_dot_product_flash_attention_for_cpu] = attention

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        formula = self._formulas.get(func.overloadpacket)
        if formula is None and torch.is_inference_mode_enabled():
            # There a layer arrives whole, as conv2d or linear, and not as its products.
            with self:
                result = func.decompose(*args, **kwargs)
            if result is not NotImplemented:
                return result
        result = func(*args, **kwargs)
        if formula is not None:
            flops = formula(*args, **kwargs, out_val=result)
            if isinstance(result, torch.Tensor) and result.is_complex():
                flops *= 4  # A complex multiply-add is four real ones.
            self.flops += flops
        return result


@contextmanager
def counting_flops() -> Iterator[FlopCount]:
    """Count what PyTorch does in this thread, and what `add_flops` is told."""
    count = FlopCount()
    token = _active.set(count)
    # A transformer's fused kernels would hide their products.
    is_fused = torch.backends.mha.get_fastpath_enabled()
    torch.backends.mha.set_fastpath_enabled(False)
    try:
        with count:
            yield count
    finally:
        torch.backends.mha.set_fastpath_enabled(is_fused)
        _active.reset(token)


def add_flops(flops: int) -> None:
    """Report products that are done outside PyTorch, if anything is being counted."""
    count = _active.get()
    if count is not None:
        count.flops += flops
