"""Trained networks as safetensors files, which hold tensors and text and can run no code."""

import json
from pathlib import Path
from typing import TypeVar

import safetensors
import safetensors.torch
from torch import nn

from muascc.errors import StorageError
from muascc.models.precision import plain_torch
from muascc.storage import atomic
from muascc.storage.digests import file_digest

FORMAT_VERSION = 1

Network = TypeVar("Network", bound=nn.Module)


def save_network(network: nn.Module, path: Path) -> None:
    """Store a network whose `arguments` attribute holds its constructor's plain arguments."""
    header = {
        "format_version": FORMAT_VERSION,
        "kind": type(network).__name__,
        "arguments": network.arguments,
    }
    tensors = {name: value.cpu().contiguous() for name, value in network.state_dict().items()}
    atomic.write_bytes(path, safetensors.torch.save(tensors, {"muascc": json.dumps(header)}))


@plain_torch()
def load_network(
    kind: type[Network], path: Path, sha256: str | None = None, backbone: str | None = None
) -> Network:
    """The network of class `kind` stored at `path`, on the CPU and in evaluation mode.

    Args:
        backbone: a folder with DINOv2's weights, for a network that needs those.
    """
    if not path.is_file():
        raise StorageError(f"the weights {path} are missing; train them, or name their folder")
    if sha256 is not None and file_digest(path) != sha256:
        raise StorageError(
            f"{path} does not match the table's hash {sha256[:12]}; "
            "use the weights that the table was measured on"
        )
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads(file.metadata()["muascc"])
        version, stored_kind = header["format_version"], header["kind"]
        tensors = safetensors.torch.load_file(path)
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise StorageError(f"{path} is damaged or is not a muascc weights file") from error
    if version > FORMAT_VERSION:
        raise StorageError(f"{path} has format version {version}; upgrade muascc to read it")
    if stored_kind != kind.__name__:
        raise StorageError(f"{path} holds a {stored_kind}, not a {kind.__name__}")
    arguments = header["arguments"]
    if backbone is not None and arguments.get("backbone") == "facebook/dinov2-small":
        arguments["backbone"] = backbone
    network = kind(**arguments)
    # CompressAI's own method resizes the CDF tables of its coder, which we never fill.
    nn.Module.load_state_dict(network, tensors)
    return network.eval()
