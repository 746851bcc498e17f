"""A user-defined codec in CompressAI's style: its network for training, and its real streams.

A stream holds the strings that the model's `compress` returns, each but the last after its length
in base 128. Both ends know the image's size, and from that the number of strings and their `shape`.
"""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from muascc.arrays import Picture
from muascc.data.pictures import size_of, to_picture, to_tensor
from muascc.errors import InputError
from muascc.models.copies import copy_of
from muascc.models.precision import full_precision
from muascc.models.protocols import Size
from muascc.plugins import find_named

_METHODS = ("compress", "decompress", "update")
_USUAL_DOWNSAMPLING = 64
_BASE = 128


class UserCodec(nn.Module):
    """Builds the class `name` from plain `arguments`, if it is a torch module with `_METHODS`."""

    def __init__(self, name: str, arguments: Mapping[str, Any]) -> None:
        super().__init__()
        self.name = name
        self.arguments: dict[str, Any] = {"name": name, "arguments": dict(arguments)}
        try:
            self.model: Any = _codec_class(name)(**arguments)
        except TypeError as error:
            raise InputError(
                f"{name} cannot take the arguments {dict(arguments)} ({error}); "
                "give each as +codec.arguments.NAME=VALUE"
            ) from error

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """Reconstructions, and the mean of their estimated bits."""
        padded = _padded(images, self.model)
        output = self.model(padded)
        pictures = _pictures(output, padded.shape, f"{self.name}.forward")
        likelihoods = output.get("likelihoods")
        if not (isinstance(likelihoods, Mapping) and likelihoods):
            raise InputError(
                f"{self.name}.forward returned no dictionary of likelihoods; "
                "return {'x_hat': …, 'likelihoods': {'y': …}}"
            )
        bits = -sum(likelihood.float().log2().sum() for likelihood in likelihoods.values())
        height, width = size_of(images)
        return pictures[..., :height, :width].float(), torch.as_tensor(bits) / len(images)

    def aux_loss(self) -> Tensor:
        """The model's own, which moves the quantiles of CompressAI's entropy bottlenecks."""
        if not hasattr(self.model, "aux_loss"):
            return torch.zeros(())
        return torch.as_tensor(self.model.aux_loss())


class UserCodecStreams:
    """A `Codec` on a copy of the network. It runs on the CPU, so both ends get the same priors."""

    @torch.no_grad()
    @full_precision()
    def __init__(self, network: UserCodec) -> None:
        self._name = network.name
        self._model = copy_of(network.model).cpu().eval()
        if "force" in inspect.signature(self._model.update).parameters:
            self._model.update(force=True)
        else:
            self._model.update()
        self.reads_damaged = getattr(self._model, "reads_damaged", False)
        self.reads_prefixes = getattr(self._model, "reads_prefixes", False)
        self._layouts: dict[Size, tuple[int, Any]] = {}

    @torch.no_grad()
    @full_precision()
    def compress(self, picture: Picture) -> bytes:
        count, usual_shape = self._layout(size_of(picture))
        strings, shape = self._strings(to_tensor(picture)[None])
        if len(strings) != count or repr(shape) != repr(usual_shape):
            raise InputError(
                f"{self._name}.compress gave two images of one size different shapes or numbers "
                "of strings; put all that depends on the image into the strings' bytes"
            )
        framed = [_length_bytes(len(string)) + string for string in strings[:-1]]
        return b"".join([*framed, strings[-1]])

    @torch.no_grad()
    @full_precision()
    def decompress(self, data: bytes, size: Size) -> Picture:
        count, shape = self._layout(size)
        strings = []
        for _ in range(count - 1):
            string, data = _split_string(data)
            strings.append([string])
        output = self._model.decompress([*strings, [data]], shape)
        padded = _padded(torch.empty(1, 3, *size), self._model)
        pictures = _pictures(output, padded.shape, f"{self._name}.decompress")
        return to_picture(pictures[0, :, : size[0], : size[1]])

    def _layout(self, size: Size) -> tuple[int, Any]:
        """The number of strings of any image of this size, and their `shape`."""
        if size not in self._layouts:
            strings, shape = self._strings(torch.full((1, 3, *size), 0.5))
            self._layouts[size] = (len(strings), shape)
        return self._layouts[size]

    def _strings(self, image: Tensor) -> tuple[list[bytes], Any]:
        coded = self._model.compress(_padded(image, self._model))
        try:
            strings = [bytes(memoryview(batch[0])) for batch in coded["strings"]]
            return strings, coded["shape"]
        except (TypeError, KeyError, IndexError) as error:
            raise InputError(
                f"{self._name}.compress must return {{'strings': [[bytes for each image], …], "
                "'shape': …}, as CompressAI's models do"
            ) from error


def _codec_class(name: str) -> type[nn.Module]:
    """The class that a config or a file of weights names. Nothing in it has been called yet."""
    kind = find_named("codec.model", name)
    if not (inspect.isclass(kind) and issubclass(kind, nn.Module)):
        raise InputError(f"codec.model is {name}, which is not a subclass of torch.nn.Module")
    for method in _METHODS:
        if not callable(getattr(kind, method, None)):
            raise InputError(
                f"codec.model is {name}, which has no method {method}; a codec needs "
                "forward(images), compress(images), decompress(strings, shape) and update()"
            )
    return kind


def check_streams(network: UserCodec, picture: Picture) -> None:
    """Refuse a model whose streams do not hold all that its decoder uses."""
    sender = UserCodecStreams(network)
    receiver = UserCodecStreams(network)
    data = sender.compress(picture)
    size = size_of(picture)
    if not np.array_equal(sender.decompress(data, size), receiver.decompress(data, size)):
        raise InputError(
            f"{network.name}.decompress gives another image in a copy that has not compressed it; "
            "a receiver has only the strings, so keep nothing of an image on self"
        )


def _padded(images: Tensor, model: nn.Module) -> Tensor:
    factor = getattr(model, "downsampling_factor", _USUAL_DOWNSAMPLING)
    height, width = size_of(images)
    return pad(images, (0, -width % factor, 0, -height % factor), mode="replicate")


def _pictures(output: object, shape: torch.Size, method: str) -> Tensor:
    pictures = output.get("x_hat") if isinstance(output, Mapping) else None
    if not isinstance(pictures, Tensor):
        raise InputError(f"{method} must return a dictionary with the images under 'x_hat'")
    if pictures.shape != shape:
        raise InputError(
            f"{method} returned an x_hat of shape {tuple(pictures.shape)} for images of shape "
            f"{tuple(shape)}; return the same shape, or set the model's downsampling_factor"
        )
    return pictures


def _length_bytes(length: int) -> bytes:
    """Its digits, the lowest first. Each but the last has its top bit set."""
    if length < _BASE:
        return bytes([length])
    return bytes([_BASE + length % _BASE]) + _length_bytes(length // _BASE)


def _split_string(data: bytes) -> tuple[bytes, bytes]:
    """The first string, and what follows it. Any bytes can be split."""
    length = 0
    for place, digit in enumerate(data):
        length += digit % _BASE * _BASE**place
        if digit < _BASE:
            rest = data[place + 1 :]
            return rest[:length], rest[length:]
    return b"", b""
