"""A codec that is not ours: finding it by its name, and holding it to its promises."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import torch
from compressai.models import CompressionModel

from muascc.arrays import Picture
from muascc.distortion.table import RungCodec
from muascc.errors import BudgetError, InputError
from muascc.models.baselines.compressai import CompressAiCodec
from muascc.models.baselines.hevc import encoder_version as x265_version
from muascc.models.baselines.hevc_codec import HevcCodec
from muascc.models.baselines.pillow import PillowCodec
from muascc.models.protocols import AnalogCodec, BudgetCodec, Codec, Size, takes_a_budget
from muascc.plugins import build, evaluating, find_named, name_of, source_digest

AnyCodec: TypeAlias = Codec | BudgetCodec | AnalogCodec

_ADAPTERS: dict[str, type] = {"pillow": PillowCodec, "compressai": CompressAiCodec}
# Stored stages are named after these hashes of our own files, which therefore never change.
_OUR_SOURCES = {
    f"muascc.models.{module}": digest
    for module, digest in {
        "baselines.pillow": "4bc3c1342919270d3dbf61e9220179223e09480e01765564ef8b4b1cb3d2d953",
        "baselines.compressai": "873063fd84c2efdaf9f1318f02a4c8b4b147c37fab25d16ae8bd8b15e4fd7768",
        "baselines.hevc_codec": "b0445bdf8d54f70d411161ba65020b3530c903267e35cbf54c78a9f37c5ed7d9",
        "baselines.djscc": "0c749df01de014763b79d60c356978571d910123ecfe749da2949cc0d60792dd",
        "variable_rate.codec": "dae07ffa5ff638d27a5af89c56e4762fb1b15bc462f70076eae552db566f750c",
    }.items()
}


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
    if _is_compressai_model(given):
        given = CompressAiCodec(given)
    if not isinstance(given, Codec | AnalogCodec):
        raise InputError(
            f"{key} is {given!r:.60}; give an object with compress and decompress, "
            "or a DJSCC model with encode and decode"
        )
    return [given]


def _is_compressai_model(model: Any) -> TypeGuard[torch.nn.Module]:
    """Whether it has CompressAI's own interface, which takes tensors and gives a dictionary."""
    model = getattr(model, "_orig_mod", model)
    if not (isinstance(model, torch.nn.Module) and isinstance(model, Codec)):
        return False
    parameters = inspect.signature(model.decompress).parameters
    return isinstance(model, CompressionModel) and bool({"shape", "args"} & parameters.keys())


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


def source_identity(codec: object) -> str | None:
    """What stands for a codec's source in a stage's name, beside what it makes of a picture."""
    return _OUR_SOURCES.get(name_of(codec).rpartition(".")[0]) or source_digest(codec)


def encoder_version(codec: object) -> str | None:
    """The library behind a conventional codec, whose bytes change with its version."""
    if isinstance(codec, PillowCodec):
        return codec.encoder
    return x265_version() if isinstance(codec, HevcCodec) else None


@dataclass(frozen=True, eq=False)
class CheckedCodec:
    """A codec at one rate. It runs in eval mode, on copies, and what it returns is checked.

    Attributes:
        bits: the budget for a picture, if the codec takes one.
    """

    codec: Any
    bits: float | None = None

    def compress(self, picture: Picture) -> bytes | None:
        """The stream, or None for a picture that does not fit."""
        budget = {} if self.bits is None else {"bits": int(self.bits)}
        try:
            with evaluating(self.codec), torch.no_grad():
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
        with evaluating(self.codec), torch.no_grad():
            # A copy, since a decoder may use its buffer again.
            picture = np.array(self.codec.decompress(data))
        if picture.dtype != np.uint8 or picture.shape != (*size, 3):
            raise self._fault(
                f"decompress returned {picture.dtype} of shape {picture.shape}; "
                f"return uint8 of shape {(*size, 3)}"
            )
        return picture

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{name_of(self.codec)}: {cause}")
