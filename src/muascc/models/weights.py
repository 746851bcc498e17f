"""Trained networks as safetensors files, which hold tensors and text and can run no code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import safetensors
import safetensors.torch
from torch import Tensor, nn

from muascc.errors import StorageError
from muascc.models.precision import plain_torch
from muascc.storage import atomic
from muascc.storage.digests import file_digest

FORMAT_VERSION = 1

Network = TypeVar("Network", bound=nn.Module)


def save_network(network: nn.Module, path: Path) -> None:
    """Store a network whose `arguments` attribute holds its constructor's plain arguments."""
    header = {"kind": type(network).__name__, "arguments": network.arguments}
    write_weights(path, network.state_dict(), header)


@plain_torch()
def load_network(
    kind: type[Network], path: Path, sha256: str | None = None, backbone: str | None = None
) -> Network:
    """The network of class `kind` stored at `path`, on the CPU and in evaluation mode.

    Args:
        backbone: a folder with DINOv2's weights, for a network that needs those.
    """
    arguments = read_header(path, kind.__name__, sha256)["arguments"]
    if backbone is not None and arguments.get("backbone") == "facebook/dinov2-small":
        arguments["backbone"] = backbone
    network = kind(**arguments)
    tensors = safetensors.torch.load_file(path)
    try:
        # CompressAI's own method resizes the CDF tables of its coder, which we never fill.
        nn.Module.load_state_dict(network, tensors)
    except RuntimeError as error:
        cause = str(error).splitlines()[1].strip()
        raise StorageError(
            f"the weights in {path} do not fit their class ({cause:.200}); "
            "use the class as it was when it was trained"
        ) from error
    return network.eval()


def write_weights(path: Path, tensors: Mapping[str, Tensor], header: Mapping[str, Any]) -> None:
    """Store `tensors` with a plain `header`, which names their `kind`."""
    metadata = {"muascc": json.dumps({"format_version": FORMAT_VERSION, **header})}
    # Copies, since safetensors refuses tensors that share their memory, as tied weights do.
    copies = {name: tensor.cpu().contiguous().clone() for name, tensor in tensors.items()}
    atomic.write_bytes(path, safetensors.torch.save(copies, metadata))


def read_header(path: Path, kind: str, sha256: str | None = None) -> dict[str, Any]:
    """The header of a file of weights, which is refused unless it is whole and of this `kind`."""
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
        version = header["format_version"]
        stored_kind = header["kind"]
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise StorageError(f"{path} is damaged or is not a muascc weights file") from error
    if version > FORMAT_VERSION:
        raise StorageError(f"{path} has format version {version}; upgrade muascc to read it")
    if stored_kind != kind:
        raise StorageError(f"{path} holds a {stored_kind}, not a {kind}")
    return header
