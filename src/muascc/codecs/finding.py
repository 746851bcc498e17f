"""A codec that a user names or gives: its transceiver, and how a table describes it."""

import hashlib
import inspect
import os
import sys
from collections.abc import Sequence
from dataclasses import asdict
from itertools import filterfalse
from pathlib import Path
from typing import Any, TypeAlias

import torch

from muascc import models
from muascc.codecs.analog import AnalogTransceiver, CheckedAnalog
from muascc.codecs.digital import ByteCodec, LearnedCodec
from muascc.codecs.names import CODECS
from muascc.codecs.trained import load_model, model_files, read_record, training_of
from muascc.codecs.transceiver import Transceiver
from muascc.distortion.digital import DistortionTable
from muascc.distortion.loading import load_table
from muascc.distortion.rung import RungCodec
from muascc.errors import InputError
from muascc.models.adaptive_djscc.codec import djscc_file, is_stored_djscc, load_djscc
from muascc.models.baselines.best import BestAvif, BestCodec, BestHevc
from muascc.models.baselines.hevc import encoder_version as x265_version
from muascc.models.baselines.hevc_codec import HevcCodec, StrongHevc
from muascc.models.baselines.pillow import FORMATS, PillowCodec, pillow_ladder
from muascc.models.copies import copy_of
from muascc.models.protocols import AnalogCodec, BudgetCodec, Codec, takes_a_budget
from muascc.models.user_codec import UserCodec, UserCodecStreams
from muascc.models.variable_rate.codec import VariableRateCodec, load_codec
from muascc.models.weights import load_network
from muascc.plugins import made_parts, name_of, source_digest
from muascc.storage.digests import file_digest
from muascc.storage.paths import user_path

AnyCodec: TypeAlias = Codec | BudgetCodec | AnalogCodec

# By their names, since CompressAI takes seconds to load.
_ADAPTERS = {"pillow": "PillowCodec", "compressai": "CompressAiCodec"}
_CONVENTIONAL = {"hevc": HevcCodec, "hevc-best": BestHevc, "avif-best": BestAvif}
_COMPRESSAI = "muascc.models.baselines.compressai.CompressAiCodec"
# Releases up to 0.3 named stages and heads after these hashes of our own files. Their records hold
# only a hash of that hash, so the weights in them can be recognised in no other way.
_OUR_SOURCES = {
    f"muascc.models.{module}": digest
    for module, digest in {
        "baselines.pillow": "4bc3c1342919270d3dbf61e9220179223e09480e01765564ef8b4b1cb3d2d953",
        "baselines.compressai": "873063fd84c2efdaf9f1318f02a4c8b4b147c37fab25d16ae8bd8b15e4fd7768",
        "baselines.hevc_codec": "b0445bdf8d54f70d411161ba65020b3530c903267e35cbf54c78a9f37c5ed7d9",
        "baselines.djscc": "0c749df01de014763b79d60c356978571d910123ecfe749da2949cc0d60792dd",
        "baselines.best": "05e82d45ef699da0ac4eac12dbd2055d47385955d4915249d58121e2f4957e6d",
        "adaptive_djscc.codec": "f4380b029743df6ba561b415a42a48bcda55ae990e1c8e59fc7cefd7460c318b",
        "variable_rate.codec": "dae07ffa5ff638d27a5af89c56e4762fb1b15bc462f70076eae552db566f750c",
    }.items()
}


def find_codecs(key: str, given: object, device: str = "cpu") -> list[AnyCodec]:
    """The codecs that the setting `key` stands for.

    Args:
        given: a built-in codec's name, a training's or a multirun's folder, or what `made_parts`
            takes.
        device: for one of our networks that is named.
    """
    codecs = _named_or_given(key, given, device)
    for training in filter(None, map(training_of, codecs)):
        training.check_one_user()
    return codecs


def _named_or_given(key: str, given: object, device: str) -> list[AnyCodec]:
    if isinstance(given, os.PathLike):
        given = str(user_path(given).absolute())
    if isinstance(given, str):
        codecs = _our_codecs(codec_name(given), device)
        if codecs:
            return codecs
        if "/" in given:
            raise InputError(f"{key} is {given!r}, and there is no such folder")
        if not {".", ":"} & set(given):
            raise InputError(
                f"{key} is {given!r}; choose from {', '.join(CODECS)}, "
                "give a training's folder, or name your own as my_module.my_codec"
            )
    codecs = made_parts(key, given, lambda part: isinstance(part, Codec | AnalogCodec))
    for codec in codecs:
        if not isinstance(codec, Codec | AnalogCodec):
            raise InputError(
                f"{key} is {codec!r:.60}; give an object with compress and decompress, "
                "or a DJSCC model with encode and decode"
            )
    return [models.CompressAiCodec(codec) if _is_compressai(codec) else codec for codec in codecs]


def codec_name(given: object) -> str:
    """What a codec or a list of them is called: a built-in name, the text given, or its class."""
    if isinstance(given, os.PathLike):
        return os.fspath(given)
    if isinstance(given, str):
        name = given.strip().lower().replace("jpg", "jpeg").replace("bpg", "hevc")
        return name if name in CODECS else given.strip()
    if isinstance(given, list | tuple) and given:
        given = given[0]
    return name_of(given).rpartition(".")[2]


def _our_codecs(name: str, device: str) -> list[Any]:
    """Those of a built-in name or of a training's folder, and none for any other name."""
    if name in FORMATS:
        return pillow_ladder(name)
    if name in _CONVENTIONAL:
        return [_CONVENTIONAL[name]()]
    if name == "learned":
        return [load_codec(device=device)]
    files = model_files(name) if name and name not in CODECS else []
    if files:
        return [load_model(file) for file in files]
    weights = djscc_file(name)
    if weights is not None:
        return [load_djscc(weights=weights)]
    if not (name and user_path(name).exists()):
        return []
    return _user_codec_rungs(user_path(name)) or [load_codec(name, device)]


def _user_codec_rungs(folder: Path) -> list[UserCodecStreams]:
    """The rungs in a folder that was trained with `codec.model`, and none for any other."""
    if not (folder / "table.json").is_file():
        return []
    table = load_table(folder / "table.json")
    rungs = table.ladders.get("data", ()) if isinstance(table, DistortionTable) else ()
    codecs = []
    for rung in rungs:
        if rung.codec is not None and rung.codec.kind == "user_codec":
            weights = rung.details["weights"]["codec"]
            network = load_network(UserCodec, folder / weights["file"], weights["sha256"])
            codecs.append(UserCodecStreams(network))
    return codecs


def _is_compressai(model: Any) -> bool:
    """Whether it has CompressAI's own interface, which takes tensors and gives a dictionary."""
    model, zoo = getattr(model, "_orig_mod", model), sys.modules.get("compressai.models")
    if zoo is None or not (isinstance(model, zoo.CompressionModel) and isinstance(model, Codec)):
        return False
    return bool({"shape", "args"} & inspect.signature(model.decompress).parameters.keys())


def is_analog(codec: object) -> bool:
    """Whether `codec` sends symbols. One that can also write bytes is taken to do that."""
    if training_of(codec) is not None:
        return True
    return not hasattr(codec, "decompress") or not hasattr(codec, "compress")


def transceiver_of(codec: Any, device: torch.device | str = "cpu") -> Transceiver:
    """Any codec in the one form. One that takes a budget gets it through `Transceiver.at`."""
    if is_analog(codec):
        return AnalogTransceiver(CheckedAnalog.on(codec, device), device)
    if isinstance(codec, VariableRateCodec):
        return LearnedCodec(codec, receiver="stop")
    return ByteCodec(codec, receiver=receiver_of(codec))


def describe_codec(codec: AnyCodec, number: int) -> RungCodec:
    """How a table names the `number`th codec of a list."""
    if type(codec) is PillowCodec:
        return RungCodec("pillow", "lose", False, asdict(codec))
    if is_stored_djscc(codec):
        ratio = {"bandwidth_ratio": codec.bandwidth_ratio}
        return RungCodec("adaptive_djscc", "read_on", False, ratio)
    if name_of(codec) == _COMPRESSAI and (arguments := getattr(codec, "arguments", None)):
        return RungCodec("compressai", "lose", False, arguments)
    arguments = {"name": name_of(codec), "number": number}
    parameters = _parameters_digest(codec)
    if parameters is not None:
        arguments["parameters"] = parameters
    training = training_of(codec)
    if training is not None and training.file.is_file():
        return RungCodec("trained", "read_on", False, arguments)
    return RungCodec("own", receiver_of(codec), takes_a_budget(codec), arguments)


def recall_codec(described: RungCodec, given: Sequence[AnyCodec]) -> AnyCodec:
    """The inverse of `describe_codec`. A table runs no code, so a user's own must be `given`."""
    if described.kind in _ADAPTERS:
        return getattr(models, _ADAPTERS[described.kind])(**described.arguments)
    if described.kind != "own":
        raise InputError(f"the table names a codec of the kind {described.kind!r}; upgrade muascc")
    name = described.arguments["name"]
    number = described.arguments["number"]
    # The same class is __main__'s when its file runs as a program.
    if number >= len(given) or codec_name(given[number]) != name.rpartition(".")[2]:
        raise InputError(
            f"the table was measured on your own {name}; set simulation.codec to what "
            "measure.codec was, such as my_module.my_codec"
        )
    recorded = described.arguments.get("parameters")
    if recorded is not None and recorded != _parameters_digest(given[number]):
        raise InputError(
            f"simulation.codec has other weights than the {name} that the table was measured on; "
            "give the model with those weights, or measure this one"
        )
    return given[number]


def recall_trained(described: RungCodec, file: Path, sha256: str, given: Sequence[AnyCodec]) -> Any:
    """The model in a training's `file`. A `given` instance of its class stands in for the class."""
    class_name = described.arguments["name"].rpartition(".")[2]
    measured_parameters = described.arguments.get("parameters")
    record = read_record(file, sha256)
    instances: list[Any] = [codec for codec in given if codec_name(codec) == class_name]
    instances.sort(key=lambda instance: _parameters_digest(instance) != measured_parameters)
    if not instances and record.arguments is None:
        raise InputError(
            f"{file} holds a {record.name}, which cannot be built from its name; give an "
            "instance of it as simulation.codec, such as my_module.my_model"
        )
    model = load_model(file, into=copy_of(instances[0]) if instances else None)
    for candidate in (model, *instances):
        if _parameters_digest(candidate) == measured_parameters:
            return candidate
    raise InputError(
        f"the model of {file} was changed after it was loaded, and then measured; "
        "give that model as simulation.codec"
    )


def _parameters_digest(codec: object) -> str | None:
    """A hash of the parameters of the networks that a codec is or holds, if there are any.

    Buffers are left out, as networks keep in them what they work out for one image size.
    """
    holders = [codec, *getattr(codec, "__dict__", {}).values()]
    networks = [holder for holder in holders if isinstance(holder, torch.nn.Module)]
    parameters = [parameter for network in networks for parameter in network.parameters()]
    if not parameters:
        return None
    digest = hashlib.sha256()
    for parameter in filterfalse(torch.nn.parameter.is_lazy, parameters):
        values = parameter.detach().cpu().flatten().contiguous()
        digest.update(values.view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()


def receiver_of(codec: object) -> str:
    """What follows damage, by what a user-defined codec says that it can read."""
    if getattr(codec, "reads_damaged", False):
        return "read_on"
    return "stop" if getattr(codec, "reads_prefixes", False) else "lose"


def codec_settings(codec: Any) -> str | None:
    """All that decides what a built-in codec does, as text. A user-defined one has none."""
    kind = type(codec)
    settings: dict[str, Any] | None = None
    if kind in (PillowCodec, HevcCodec, StrongHevc):
        settings = asdict(codec)
    elif kind in (BestHevc, BestAvif) or name_of(codec) == _COMPRESSAI:
        settings = codec.arguments
    elif kind is VariableRateCodec and codec.file:
        settings = {"weights": file_digest(codec.file)}
    elif is_stored_djscc(codec):
        settings = {"weights": file_digest(codec.file), "ratio": codec.bandwidth_ratio}
    if settings is None:
        return None
    return f"{kind.__name__} {settings}"


def is_user_defined(codec: object) -> bool:
    """Whether the codec holds code or a network of the user's, which no key can cover."""
    return codec_settings(codec) is None


def source_identity(codec: object) -> str | None:
    """What stands for a codec's source in the key of weights that are tuned on its pictures.

    For our own codecs it is the same in every version, so that those weights are kept.
    """
    module = name_of(codec).rpartition(".")[0]
    if module.startswith("muascc."):
        return _OUR_SOURCES.get(module, type(codec).__name__)
    return source_digest(codec)


def encoder_version(codec: object) -> str | None:
    """The library behind a conventional codec, whose bytes change with its version."""
    if isinstance(codec, PillowCodec | BestCodec):
        return codec.encoder
    return x265_version() if isinstance(codec, HevcCodec | StrongHevc) else None
