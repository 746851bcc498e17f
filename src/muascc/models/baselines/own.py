"""A codec that is not ours: finding it by its name, and holding it to its promises."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import Picture
from muascc.distortion.table import RungCodec
from muascc.errors import BudgetError, InputError
from muascc.models.baselines.compressai import CompressAiCodec
from muascc.models.baselines.djscc import add_noise
from muascc.models.baselines.pillow import PillowCodec
from muascc.models.protocols import AnalogCodec, BudgetCodec, Codec, Size, takes_a_budget
from muascc.pictures import size_of
from muascc.plugins import build, find_named, name_of

AnyCodec: TypeAlias = Codec | BudgetCodec | AnalogCodec

_ADAPTERS: dict[str, type] = {"pillow": PillowCodec, "compressai": CompressAiCodec}


def find_codecs(key: str, given: object) -> list[AnyCodec]:
    """The codecs that the setting `key` stands for.

    Args:
        given: a codec, a list of them, or a class or function that makes either without
            arguments. It may be named as "my_module.my_name", or by a `_target_` with arguments.
    """
    if isinstance(given, str):
        given = find_named(key, given)
    elif isinstance(given, Mapping):
        given = build(given)
    if inspect.isclass(given) or (callable(given) and not isinstance(given, Codec | AnalogCodec)):
        try:
            inspect.signature(given).bind()
        except TypeError as error:
            raise InputError(
                f"{key} names {name_of(given)}, which cannot be called as it is ({error}); "
                "name a codec, a list of them, or a function that makes one"
            ) from error
        given = given()
    if isinstance(given, list | tuple) and given:
        return [codec for each in given for codec in find_codecs(key, each)]
    if not isinstance(given, Codec | AnalogCodec):
        raise InputError(
            f"{key} is {given!r:.60}; give an object with compress and decompress, "
            "or a DJSCC model with encode and decode"
        )
    return [given]


def is_analog(codec: object) -> bool:
    """Whether `codec` sends symbols. One that can also write bytes is taken to do that."""
    return not isinstance(codec, Codec)


def describe_codec(codec: AnyCodec, number: int) -> RungCodec:
    """How a table names the `number`th codec of a list."""
    if type(codec) is PillowCodec:
        return RungCodec("pillow", "lose", False, asdict(codec))
    if type(codec) is CompressAiCodec and codec.arguments:
        return RungCodec("compressai", "lose", False, codec.arguments)
    arguments = {"name": name_of(codec), "number": number}
    return RungCodec("own", "lose", takes_a_budget(codec), arguments)


def recall_codec(described: RungCodec, given: Sequence[AnyCodec]) -> AnyCodec:
    """The inverse of `describe_codec`. A table runs no code, so a user's own must be `given`."""
    if described.kind in _ADAPTERS:
        return _ADAPTERS[described.kind](**described.arguments)
    if described.kind != "own":
        raise InputError(f"the table names a codec of the kind {described.kind!r}; upgrade muascc")
    name, number = (described.arguments[key] for key in ("name", "number"))
    found = name_of(given[number]) if number < len(given) else ""
    # The same class is __main__'s when its file runs as a program.
    if found.rpartition(".")[2] != name.rpartition(".")[2]:
        raise InputError(
            f"the table was measured on your own {name}; set simulation.codec to what "
            "measure.codec was, such as my_module.my_codec"
        )
    return given[number]


@dataclass(frozen=True, eq=False)
class CheckedCodec:
    """A codec at one rate.

    Attributes:
        bits: the budget for a picture, if the codec takes one.
    """

    codec: Any
    bits: float | None = None

    def compress(self, picture: Picture) -> bytes | None:
        """The stream, or None for a picture that does not fit."""
        budget = {} if self.bits is None else {"bits": int(self.bits)}
        try:
            data = self.codec.compress(picture.copy(), **budget)
        except BudgetError:
            return None
        if not isinstance(data, bytes | bytearray):
            raise self._fault(f"compress returned a {type(data).__name__}; return bytes")
        if self.bits is not None and 8 * len(data) > self.bits:
            raise self._fault(
                f"compress wrote {8 * len(data):,} bits for a budget of {int(self.bits):,}; "
                "stay within it, or raise muascc.BudgetError"
            )
        return bytes(data)

    def decompress(self, data: bytes, size: Size) -> Picture:
        """The picture in an undamaged stream."""
        picture = np.asarray(self.codec.decompress(data))
        if picture.dtype != np.uint8 or picture.shape != (*size, 3):
            raise self._fault(
                f"decompress returned {picture.dtype} of shape {picture.shape}; "
                f"return uint8 of shape {(*size, 3)}"
            )
        return picture

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{name_of(self.codec)}: {cause}")


class CheckedAnalog(torch.nn.Module):
    """A DJSCC model whose symbols have unit mean power in each picture."""

    def __init__(self, model: AnalogCodec) -> None:
        super().__init__()
        self.model = model
        self.eval()

    def train(self, mode: bool = True) -> "CheckedAnalog":
        return super().train(False)

    def encode(self, images: Tensor) -> Tensor:
        """Complex symbols, in the model's own shape."""
        symbols = self.model.encode(images)
        if not (isinstance(symbols, Tensor) and symbols.is_complex()) or len(symbols) != len(
            images
        ):
            raise self._fault("encode must return a complex tensor with one row for each image")
        energies = torch.view_as_real(symbols.resolve_conj()).flatten(1).square().sum(dim=1)
        if not symbols.numel() or not energies.isfinite().all():
            raise self._fault("encode returned no symbols, or NaN or infinity")
        scales = (math.prod(symbols.shape[1:]) / energies.clamp_min(1e-30)).sqrt()
        return symbols * scales.reshape(-1, *[1] * (symbols.ndim - 1))

    def decode(self, symbols: Tensor, size: Size) -> Tensor:
        """Images, (batch, 3, height, width)."""
        images, wanted = self.model.decode(symbols, size), (len(symbols), 3, *size)
        if not isinstance(images, Tensor) or images.shape != wanted:
            raise self._fault(f"decode must return a tensor of shape {wanted}")
        return images

    def forward(self, images: Tensor, snr_db: Tensor) -> Tensor:
        """What a receiver makes of `images` at an SNR for each, (batch, 1)."""
        symbols = self.encode(images)
        received = add_noise(symbols.flatten(1), snr_db).reshape(symbols.shape)
        return self.decode(received, size_of(images))

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{name_of(self.model)}: {cause}")
