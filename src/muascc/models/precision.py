"""Where networks run in bfloat16, and where in no less than single precision."""

import functools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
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
def plain_torch() -> Iterator[None]:
    """A context without the caller's autocast, inference mode and default type."""
    with ExitStack() as stack:
        if torch.is_inference_mode_enabled():
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.no_grad())  # Leaving that mode turns gradients on.
        for device in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
            stack.enter_context(torch.autocast(device, enabled=False))
        if (dtype := torch.get_default_dtype()) != torch.float32:
            torch.set_default_dtype(torch.float32)
            stack.callback(torch.set_default_dtype, dtype)
        yield


@contextmanager
def full_precision() -> Iterator[None]:
    """`plain_torch`, and no TF32 or bf16 in single precision's place. Every setting is put back.

    PyTorch has older switches and, from 2.9 on, newer ones, and raises where the two disagree.
    """
    newer = [(switch, switch.fp32_precision) for switch in _newer_switches()]
    with ExitStack() as stack:
        stack.callback(_put_back, newer)
        with suppress(RuntimeError):
            if (products := torch.get_float32_matmul_precision()) != "highest":
                torch.set_float32_matmul_precision("highest")
                stack.callback(torch.set_float32_matmul_precision, products)
        with suppress(RuntimeError):
            if torch.backends.cudnn.allow_tf32:
                torch.backends.cudnn.allow_tf32 = False
                stack.callback(setattr, torch.backends.cudnn, "allow_tf32", True)
        for switch, _ in newer:
            if switch.fp32_precision not in ("none", "ieee"):
                switch.fp32_precision = "ieee"
        with plain_torch():
            yield


def _newer_switches() -> list[Any]:
    backends: Any = torch.backends
    if not hasattr(backends, "fp32_precision"):
        return []
    cudnn, mkldnn = backends.cudnn, backends.mkldnn
    return [backends.cuda.matmul, cudnn.conv, cudnn.rnn, mkldnn.matmul, mkldnn.conv, mkldnn.rnn]


def _put_back(settings: list[tuple[Any, str]]) -> None:
    for switch, before in settings:
        if switch.fp32_precision != before:
            # One that had its value from a wider switch must go on following that.
            switch.fp32_precision = "none"
        if switch.fp32_precision != before:
            switch.fp32_precision = before


def channels_last(images: torch.Tensor) -> torch.Tensor:
    """The memory layout in which convolutions are fastest."""
    return images.contiguous(memory_format=torch.channels_last)


def set_precision(network: torch.nn.Module, precision: str) -> None:
    """Make every part of `network` that has a `precision` attribute run at `precision`."""
    for part in network.modules():
        if hasattr(part, "precision"):
            part.precision = precision  # type: ignore[assignment]
