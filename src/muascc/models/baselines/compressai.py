"""A CompressAI model behind the codec seam."""

import ast
import copy
import struct
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from compressai.models import FactorizedPriorReLU
from compressai.models.vbr import ScaleHyperpriorVbr
from compressai.zoo import image_models, image_vbr
from compressai.zoo.image import model_architectures
from compressai.zoo.pretrained import load_pretrained
from torch.nn.functional import pad

from muascc.arrays import Picture
from muascc.data.pictures import to_picture, to_tensor
from muascc.errors import InputError
from muascc.models.copies import copy_of
from muascc.models.precision import full_precision, plain_torch
from muascc.storage.digests import file_digest
from muascc.storage.paths import user_path
from muascc.validation import OneOf, Whole

_STRIDE = 64
_RAW = -15
_ARCHITECTURES = {
    **model_architectures,
    **image_vbr.model_architectures,
    "bmshj2018-factorized-relu": FactorizedPriorReLU,
}
# What training scripts put around a model's weights.
_WRAPPINGS = ("state_dict", "model_state_dict", "network", "model", "net")
# The picture's height and width, then those of the first latents; or 0, and the length of a
# deflated text that gives their shapes.
_HEADER, _LENGTH = struct.Struct(">4H"), struct.Struct(">I")


class CompressAiCodec:
    """One model. Its priors are computed on the CPU, so that they are the same at both ends.

    Args:
        model: a name in CompressAI's zoo, such as "mbt2018-mean", or a model of your own.
        quality, metric: which of the zoo's weights to download. For a model of variable rate,
            `quality` chooses among its rates.
        checkpoint: in their place, a file of your own weights for that architecture. It is read
            without running any code.
        sha256: the hash that `checkpoint` must have.

    Attributes:
        arguments: what makes this codec again; None for a model that was given as an object.
    """

    @plain_torch()
    def __init__(
        self,
        model: str | torch.nn.Module,
        quality: int = 1,
        metric: str = "mse",
        checkpoint: str | Path | None = None,
        sha256: str | None = None,
    ) -> None:
        self.arguments: dict[str, Any] | None = None
        network: Any = model
        if not isinstance(model, torch.nn.Module):
            OneOf(sorted(_ARCHITECTURES)).check("the CompressAI model", model)
            if checkpoint is None:
                network = _from_zoo(model, quality, metric)
                self.arguments = {"model": model, "quality": quality, "metric": metric}
            else:
                path = user_path(checkpoint).absolute()
                network, found = _from_checkpoint(model, path), file_digest(path)
                if sha256 not in (None, found):
                    raise InputError(f"{path} has changed since the table was measured on it")
                self.arguments = {"model": model, "checkpoint": str(path), "sha256": found}
        else:
            network = copy_of(
                getattr(model, "_orig_mod", model)
            )  # the model inside torch.compile's
        self._network = network.cpu().float().eval()
        self._network.update(force=True)
        self._level = {}
        if isinstance(network, ScaleHyperpriorVbr):
            self._level["s"] = Whole(1, network.levels).check("quality", quality) - 1
            if self.arguments:
                self.arguments["quality"] = quality

    def on_device(self, device: torch.device) -> "CompressAiCodec":
        """The same codec with its transforms `g_a` and `g_s` on `device`. This one is unchanged.

        A transform that is not an `nn.Sequential`, as the zoo's are, stays on the CPU.
        """
        if device.type == "cpu":
            return self
        codec = copy.copy(self)
        codec._network = copy_of(self._network)
        for name in ("g_a", "g_s"):
            layers = getattr(codec._network, name, None)
            if isinstance(layers, torch.nn.Sequential):
                layers.to(device)
                layers[0].register_forward_pre_hook(lambda _, inputs: inputs[0].to(device))
                layers[-1].register_forward_hook(lambda _, inputs, output: output.cpu())
        return codec

    @torch.no_grad()
    @full_precision()
    def compress(self, picture: Picture) -> bytes:
        height, width = picture.shape[:2]
        margins = 0, -width % _STRIDE, 0, -height % _STRIDE
        image = pad(to_tensor(picture)[None], margins, mode="replicate")
        coded = self._network.compress(image, **self._level)
        *earlier, last = (strings[0] for strings in coded["strings"])
        shape = _shape_bytes(coded["shape"])
        if shape is None:
            shape, header = b"", _HEADER.pack(height, width, *coded["shape"])
        else:
            header = _HEADER.pack(height, width, 0, len(shape))
        parts = [_LENGTH.pack(len(string)) + string for string in earlier]
        return b"".join([header, shape, bytes([len(parts)]), *parts, last])

    @torch.no_grad()
    @full_precision()
    def decompress(self, data: bytes) -> Picture:
        height, width, *shape = _HEADER.unpack_from(data)
        strings, at = [], _HEADER.size
        if not shape[0]:
            at += shape[1]
            shape = ast.literal_eval(zlib.decompress(data[_HEADER.size : at], _RAW).decode())
        count, at = data[at], at + 1
        for _ in range(count):
            start = at + _LENGTH.size
            at = start + _LENGTH.unpack_from(data, at)[0]
            strings.append([data[start:at]])
        image = self._network.decompress([*strings, [data[at:]]], shape, **self._level)["x_hat"]
        return to_picture(image[0, :, :height, :width])


def compressai_ladder(
    model: str,
    qualities: Sequence[int] = (1, 2, 3, 4),
    metric: str = "ms-ssim",
    checkpoints: Sequence[str] | str | None = None,
) -> list[CompressAiCodec]:
    """The zoo's `model` at each of `qualities`, or else with each of your `checkpoints`.

    A model of variable rate, whose name ends in -vbr, takes both.
    """
    if checkpoints is None:
        return [CompressAiCodec(model, quality, metric) for quality in qualities]
    files = [checkpoints] if isinstance(checkpoints, str | Path) else checkpoints
    levels = qualities if str(model).endswith("-vbr") else [1]
    return [CompressAiCodec(model, level, checkpoint=file) for file in files for level in levels]


def _shape_bytes(shape: Any) -> bytes | None:
    """None for the usual pair. Models that code their latents in groups have nested shapes."""
    if isinstance(shape, tuple | list) and [type(each) for each in shape] == [int, int]:
        return None

    def plain(part: Any) -> Any:
        if isinstance(part, Mapping):
            return {key: plain(value) for key, value in part.items()}
        if isinstance(part, tuple | list):
            return (list if isinstance(part, list) else tuple)(map(plain, part))
        return int(part)

    return zlib.compress(repr(plain(shape)).replace(" ", "").encode(), 9, _RAW)


def _from_zoo(name: str, quality: int, metric: str) -> torch.nn.Module:
    if "relu" in name:
        raise InputError(f"CompressAI's zoo has no weights for {name}; give a checkpoint")
    if name.endswith("-vbr") and metric != "mse":
        raise InputError(f"CompressAI's zoo has {name} only for the metric mse; choose that")
    try:
        return image_models[name](quality=quality, metric=metric, pretrained=True, progress=False)
    # Its downloads fail in many ways.
    except Exception as error:
        raise InputError(
            f"cannot load CompressAI's {name} at quality {quality} for {metric}: {error}. "
            "Without the internet, download its file elsewhere and give that as a checkpoint"
        ) from error


def _from_checkpoint(name: str, path: Path) -> torch.nn.Module:
    if not path.is_file():
        raise InputError(f"the checkpoint {path} was not found; check the path")
    try:
        if path.suffix == ".safetensors":
            stored: Any = safetensors.torch.load_file(path)
        else:
            stored = torch.load(path, map_location="cpu", weights_only=True)
    # Damaged or hostile pickles raise many kinds of error.
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or holds more than tensors and so could run code; "
            "save it with torch.save(model.state_dict(), …)"
        ) from error
    try:
        return _ARCHITECTURES[name].from_state_dict(load_pretrained(_bare_weights(stored)))
    except (KeyError, RuntimeError, AttributeError, TypeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise InputError(
            f"{path} does not hold a {name} ({cause}); name its architecture"
        ) from error


def _bare_weights(stored: Any) -> dict[str, Any]:
    while inner := [key for key in _WRAPPINGS if isinstance(stored.get(key), Mapping)]:
        stored = stored[inner[0]]
    weights = {key.replace("_orig_mod.", ""): value for key, value in stored.items()}
    # Wrappers put their names before the model's, and may store losses and metrics beside it.
    own = min((key.partition("g_a.")[0] for key in weights if "g_a." in key), key=len, default="")
    return {key.removeprefix(own): value for key, value in weights.items() if key.startswith(own)}
