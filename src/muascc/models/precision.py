"""Where networks run in bfloat16, and where in no less than single precision."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

from muascc.errors import InputError

PRECISIONS = ("auto", "bf16", "fp32")


@functools.cache
def has_bf16(device_type: str) -> bool:
    """Whether the device computes in bfloat16 natively; emulating it is slower than fp32."""
    if device_type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device_type == "cpu" and torch.cpu._is_avx512_bf16_supported()


def autocast(precision: str, device: torch.device) -> torch.autocast:
    """A context in which convolutions run at `precision`."""
    if precision not in PRECISIONS:
        raise InputError(f"precision is {precision!r}; choose one of {', '.join(PRECISIONS)}")
    enabled = precision == "bf16" or (precision == "auto" and has_bf16(device.type))
    return torch.autocast(device.type, torch.bfloat16, enabled=enabled)


@contextmanager
def full_precision() -> Iterator[None]:
    """A context without TF32, to which cuDNN otherwise rounds the inputs of fp32 convolutions."""
    backends: tuple[Any, ...] = torch.backends.cudnn, torch.backends.cuda.matmul
    before = [backend.allow_tf32 for backend in backends]
    for backend in backends:
        backend.allow_tf32 = False
    try:
        yield
    finally:
        for backend, allowed in zip(backends, before, strict=True):
            backend.allow_tf32 = allowed


def channels_last(images: torch.Tensor) -> torch.Tensor:
    """The memory layout in which convolutions are fastest."""
    return images.contiguous(memory_format=torch.channels_last)


def set_precision(network: torch.nn.Module, precision: str) -> None:
    """Make every part of `network` that has a `precision` attribute run at `precision`."""
    for part in network.modules():
        if hasattr(part, "precision"):
            part.precision = precision  # type: ignore[assignment]
