"""Where and how networks run: the device and the precision."""

import functools
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from muascc.errors import InputError

PRECISIONS = ("auto", "bf16", "fp32")
_GPU_NAMES = ("gpu", "cuda")
_FOURIER_TRANSFORMS = [getattr(torch.fft, name) for name in torch.fft.__all__ if "fft" in name]
_MAKE_COMPLEX = (torch.complex, torch.view_as_complex, torch.polar, *_FOURIER_TRANSFORMS)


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


def complex_in_single_precision(device: torch.device) -> AbstractContextManager[object]:
    """A context in which a model may make complex values of what autocast has left in bfloat16.

    PyTorch has no usable complex type of that precision, so `torch.complex(a, b)` and `a + 1j * b`
    would both fail.
    """
    is_autocast = torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(
        device.type
    )
    return _WidenForComplex() if is_autocast else nullcontext()


class _WidenForComplex(TorchFunctionMode):
    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        is_complex_view = func is torch.Tensor.view and any(
            value is torch.complex64 for value in args
        )
        has_complex_number = any(isinstance(value, complex) for value in args)
        if func in _MAKE_COMPLEX or is_complex_view or has_complex_number:
            args = [_widened(value) for value in args]
            kwargs = {name: _widened(value) for name, value in kwargs.items()}
        return func(*args, **kwargs)


def _widened(value: object) -> object:
    if isinstance(value, torch.Tensor) and value.dtype in (torch.bfloat16, torch.float16):
        return value.float()
    return value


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
    """Set the `precision` of our own parts of `network`. A user's may mean something else by it."""
    for part in network.modules():
        is_ours = any(base.__module__.startswith("muascc.") for base in type(part).__mro__)
        if is_ours and hasattr(part, "precision"):
            part.precision = precision  # type: ignore[assignment]


def choose_device(key: str, wish: str, count: int = 1) -> torch.device:
    """The device that the setting `key` names: "cpu", "gpu", or "auto" for a GPU if there is one.

    Any other name that PyTorch knows, such as "cuda:1" or "mps", is taken as it is.

    Args:
        count: how many of them the work needs.
    """
    gpus = torch.cuda.device_count()
    if wish == "cpu" or (wish == "auto" and not gpus):
        return torch.device("cpu")
    try:
        device = torch.device("cuda" if wish in ("auto", *_GPU_NAMES) else wish)
    except (RuntimeError, TypeError) as error:
        raise InputError(f"{key} is {wish!r}; choose one of auto, cpu, gpu") from error
    if device.type != "cuda":
        return _tried(key, device)
    if gpus < (needed := count + (device.index or 0)):
        raise InputError(
            f"{key} is {wish} and needs {needed} GPU(s), but PyTorch finds {gpus}; "
            f"ask for fewer, or set {key} to cpu"
        )
    _check_kernels(key, device)
    return device


def _tried(key: str, device: torch.device) -> torch.device:
    try:
        torch.zeros(1, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(
            f"{key} is {device}, which this PyTorch cannot use; set it to cpu"
        ) from error
    return device


def _check_kernels(key: str, device: torch.device) -> None:
    """Refuse a GPU that this build has no code for, which would fail at its first convolution."""
    major, minor = torch.cuda.get_device_capability(device)
    built = re.findall(r"(sm|compute)_(\d+)(\d)", " ".join(torch.cuda.get_arch_list()))
    # Machine code runs on later GPUs of its own generation, and PTX on all later ones.
    if not built or any(
        (int(big), int(small)) <= (major, minor) and (kind == "compute" or int(big) == major)
        for kind, big, small in built
    ):
        return
    too_old = (major, minor) < min((int(big), int(small)) for _, big, small in built)
    mend = "a build for CUDA 12.6 (cu126)" if too_old else "a newer PyTorch"
    raise InputError(
        f"PyTorch {torch.__version__} has no kernels for the {torch.cuda.get_device_name(device)} "
        f"(sm_{major}{minor}); install {mend}, with the command that pytorch.org/get-started gives "
        f"for it, or set {key} to cpu"
    )
