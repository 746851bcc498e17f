"""Which device the networks run on."""

import re

import torch

from muascc.errors import InputError

_GPU_NAMES = ("gpu", "cuda")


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
