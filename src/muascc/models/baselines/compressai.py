"""A CompressAI model behind the codec seam."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from compressai.zoo import image_models
from compressai.zoo.image import model_architectures
from compressai.zoo.pretrained import load_pretrained
from torch.nn.functional import pad

from muascc import checks
from muascc.arrays import Picture
from muascc.errors import InputError
from muascc.models.weights import file_sha256
from muascc.pictures import to_picture, to_tensor
from muascc.storage.paths import user_path

_STRIDE = 64
# The picture's height and width, then those of the first latents.
_HEADER, _LENGTH = struct.Struct(">4H"), struct.Struct(">I")


class CompressAiCodec:
    """One model. It runs on the CPU, where its priors are the same at both ends.

    Args:
        model: a name in CompressAI's zoo, such as "mbt2018-mean", or a model of your own.
        quality, metric: which of the zoo's weights to download.
        checkpoint: in their place, a file of your own weights for that architecture. It is read
            without running any code.
        sha256: the hash that `checkpoint` must have.

    Attributes:
        arguments: what makes this codec again; None for a model that was given as an object.
    """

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
            checks.choice("the CompressAI model", model, sorted(model_architectures))
            if checkpoint is None:
                network = _from_zoo(model, quality, metric)
                self.arguments = {"model": model, "quality": quality, "metric": metric}
            else:
                path = user_path(checkpoint).absolute()
                network, found = _from_checkpoint(model, path), file_sha256(path)
                if sha256 not in (None, found):
                    raise InputError(f"{path} has changed since the table was measured on it")
                self.arguments = {"model": model, "checkpoint": str(path), "sha256": found}
        self._network = network.cpu().eval()
        self._network.update(force=True)

    @torch.no_grad()
    def compress(self, picture: Picture) -> bytes:
        height, width = picture.shape[:2]
        margins = 0, -width % _STRIDE, 0, -height % _STRIDE
        coded = self._network.compress(pad(to_tensor(picture)[None], margins, mode="replicate"))
        *earlier, last = (strings[0] for strings in coded["strings"])
        parts = [_LENGTH.pack(len(string)) + string for string in earlier]
        return b"".join(
            [_HEADER.pack(height, width, *coded["shape"]), bytes([len(parts)]), *parts, last]
        )

    @torch.no_grad()
    def decompress(self, data: bytes) -> Picture:
        height, width, *shape = _HEADER.unpack_from(data)
        strings, at = [], _HEADER.size + 1
        for _ in range(data[_HEADER.size]):
            start = at + _LENGTH.size
            at = start + _LENGTH.unpack_from(data, at)[0]
            strings.append([data[start:at]])
        image = self._network.decompress([*strings, [data[at:]]], shape)["x_hat"]
        return to_picture(image[0, :, :height, :width])


def compressai_ladder(
    model: str,
    qualities: Sequence[int] = (1, 2, 3, 4),
    metric: str = "ms-ssim",
    checkpoints: Sequence[str] | str | None = None,
) -> list[CompressAiCodec]:
    """The zoo's `model` at each of `qualities`, or else with each of your `checkpoints`."""
    if checkpoints is None:
        return [CompressAiCodec(model, quality, metric) for quality in qualities]
    files = [checkpoints] if isinstance(checkpoints, str) else checkpoints
    return [CompressAiCodec(model, checkpoint=file) for file in files]


def _from_zoo(name: str, quality: int, metric: str) -> torch.nn.Module:
    try:
        return image_models[name](quality=quality, metric=metric, pretrained=True, progress=False)
    except (OSError, ValueError, RuntimeError) as error:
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
        for key in ("state_dict", "network", "model"):
            stored = stored.get(key, stored)
        return model_architectures[name].from_state_dict(load_pretrained(stored))
    except (KeyError, RuntimeError, AttributeError, TypeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise InputError(
            f"{path} does not hold a {name} ({cause}); name its architecture"
        ) from error
