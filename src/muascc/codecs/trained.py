"""The file of a user-defined model that muascc has trained, and building the model again.

Its header names the model's class and plain arguments, its constraint and its channel. The class
is built only if it is a torch module with `encode` and `decode`. Nothing else that it names is run.
"""

import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn

from muascc.errors import InputError, StorageError
from muascc.models.precision import plain_torch
from muascc.models.weights import read_header, write_weights
from muascc.phy.settings import from_settings, is_built_in
from muascc.plugins import find_named
from muascc.storage.paths import user_path
from muascc.storage.records import Record

FILE = "model.safetensors"
_KIND = "user-defined model"


@dataclass(frozen=True, eq=False)
class ModelRecord(Record):
    """What a file says of its model.

    Attributes:
        name: of its class, as my_module.MyNet.
        arguments: of the class. None if the model cannot be built from plain values.
        channel, constraint: those that it was trained with; see `phy.settings`.
        image_size: the side of the images that it was trained on.
        provenance: what a table records of those images, by which they are found again.
    """

    name: str
    arguments: dict[str, Any] | None
    channel: dict[str, Any]
    constraint: dict[str, Any]
    users: int
    image_size: int
    provenance: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Training:
    """The file that a model's weights came from, and what it says of the model."""

    file: Path
    record: ModelRecord

    @property
    def name(self) -> str:
        """That of its folder, or of its class if the training was given no folder."""
        return self.file.parent.name if self.file.is_file() else self.record.name.rpartition(".")[2]

    @property
    def snr_db(self) -> float:
        """The SNR that it was trained at, or the middle of their range."""
        return fmean(np.ravel(self.record.channel["snr_db"]))

    @property
    def had_one_gain(self) -> bool:
        """Whether each image is known to have met a single gain in training."""
        channel = self.record.channel
        return is_built_in(channel) and from_settings(channel).has_one_gain

    def check_one_user(self) -> None:
        """Refuse, for a single link, a model that needs a downlink or an uplink."""
        if self.record.users > 1 or self.record.channel["kind"] in ("Downlink", "Uplink"):
            folder = self.file.parent
            raise InputError(
                f"{folder} holds a model for a multi-user channel, and this is a single link; "
                f"simulate it with muascc-evaluate scheme=trained model={folder}"
            )


def training_of(codec: object) -> Training | None:
    """None for a codec that `load_model` did not give."""
    return getattr(codec, "muascc_training", None)


def save_model(model: nn.Module, record: ModelRecord, path: Path) -> None:
    """Store the weights of `model` with its `record`."""
    tensors = {name: _as_real(tensor) for name, tensor in model.state_dict().items()}
    write_weights(path, tensors, {"kind": _KIND, **vars(record)})


def model_file(given: str | os.PathLike[str]) -> Path | None:
    """The model's file, if `given` is one or is a training's folder that holds one."""
    path = user_path(given)
    file = path if path.name == FILE else path / FILE
    return file if file.is_file() else None


def model_files(given: str | os.PathLike[str]) -> list[Path]:
    """The `model_file`, or those of the runs in a multirun's folder."""
    file = model_file(given)
    files_of_runs = sorted(user_path(given).glob(f"*/{FILE}"))
    if file is None:
        return files_of_runs
    if files_of_runs:
        raise InputError(
            f"{given} holds a model, and so do folders inside it; give {file} for that model, "
            "or move it into a folder of its own for all of them"
        )
    return [file]


def read_record(path: Path, sha256: str | None = None) -> ModelRecord:
    """The record of the model in the file `path`. It builds and imports nothing."""
    header: dict[str, Any] = {"provenance": {}} | read_header(path, _KIND, sha256)
    try:
        return ModelRecord(*(header[name] for name in inspect.signature(ModelRecord).parameters))
    except KeyError as error:
        raise StorageError(f"{path} is damaged, as it lacks {error}") from error


@plain_torch()
def load_model(folder: str | os.PathLike[str], into: nn.Module | None = None) -> nn.Module:
    """The model that `muascc.fit` or `muascc-train model=…` wrote to `folder`, in eval mode.

    >>> import muascc
    >>> from muascc.examples.my_network import MyNetwork
    >>> brief = {"image_size": 16, "steps": 2, "progress": False}
    >>> _ = muascc.fit(MyNetwork(width=8), out_dir="runs/mine", arguments={"width": 8}, **brief)
    >>> load_model("runs/mine").encoder[0].out_channels
    8

    Args:
        into: your own instance, which gets the weights. It is needed where the class cannot be
            built again, as one that was defined in `__main__`.
    """
    path = model_file(folder)
    if path is None:
        raise InputError(f"{folder} has no {FILE}; give the out_dir of a training of a model")
    record = read_record(path)
    if into is None and record.arguments is None:
        raise InputError(
            f"{path} holds a {record.name}, which cannot be built from its name; in Python, "
            f"give your own instance to muascc.load_model({str(folder)!r}, into=…)"
        )
    model = build_model(str(path), record.name, record.arguments or {}) if into is None else into
    tensors = safetensors.torch.load_file(path)
    for name, tensor in model.state_dict().items():
        if name in tensors and tensor.is_complex():
            tensors[name] = torch.view_as_complex(tensors[name])
    try:
        model.load_state_dict(tensors)
    except RuntimeError as error:
        cause = str(error).splitlines()[1].strip()
        raise InputError(
            f"the weights in {path} do not fit this {type(model).__name__} ({cause:.200}); "
            "use the class and the arguments that were trained"
        ) from error
    if is_built_in(record.constraint):
        model.transmit_constraint = from_settings(record.constraint)
    elif not hasattr(model, "transmit_constraint"):
        raise InputError(
            f"{path} was trained under your own {record.constraint['kind']}; set that as the "
            "model's transmit_constraint, and give the model as into="
        )
    model.muascc_training = Training(path.resolve(), record)  # type: ignore[assignment]
    return model.eval()


def build_model(key: str, name: str, arguments: Mapping[str, Any]) -> nn.Module:
    """An instance of the class that the setting or the file `key` names."""
    kind = find_named(key, name)
    if not (inspect.isclass(kind) and issubclass(kind, nn.Module)):
        raise InputError(f"{key} names {name}, which is not a subclass of torch.nn.Module")
    for method in ("encode", "decode"):
        if not callable(getattr(kind, method, None)):
            raise InputError(
                f"{key} names {name}, which has no method {method}; a model needs encode(images) "
                "and decode(symbols, size)"
            )
    try:
        inspect.signature(kind).bind(**arguments)
    except TypeError as error:
        raise InputError(f"{name} cannot take the arguments {dict(arguments)}: {error}") from error
    return kind(**arguments)


def _as_real(tensor: Tensor) -> Tensor:
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor
