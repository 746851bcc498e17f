"""DINOv2's small transformer (Oquab et al., 2023) as a timm model, from its published weights.

Its output is not the published model's. The position embeddings are resized to our 16 × 16 patches
with antialiasing, as timm does, and the published model resizes them without. The shipped heads
were fitted to these features, so the resizing must stay as it is.
"""

import re
from pathlib import Path
from typing import Any

import safetensors.torch
import timm
import torch
from huggingface_hub import hf_hub_download, try_to_load_from_cache
from timm.layers import resample_abs_pos_embed
from torch import Tensor

from muascc.errors import InputError
from muascc.storage.paths import user_path

NAME, SIDE = "facebook/dinov2-small", 224
_FILE = "model.safetensors"
_RENAMED = {
    r"^embeddings\.patch_embeddings\.projection": "patch_embed.proj",
    r"^embeddings\.position_embeddings": "pos_embed",
    r"^embeddings\.": "",
    r"^encoder\.layer": "blocks",
    r"attention\.output\.dense": "attn.proj",
    r"attention\.attention": "attn",
    r"layer_scale(\d)\.lambda1": r"ls\1.gamma",
    r"^layernorm": "norm",
}


def find_folder(name: str) -> Path | None:
    """The folder that a backbone's name stands for, if it is no model's."""
    if name == NAME or timm.is_model(name) or not user_path(name).exists():
        return None
    return user_path(name).absolute()


def dinov2(classes: int, pretrained: bool, folder: Path | None = None) -> Any:
    """For pictures of `SIDE` pixels, with the weights in `folder`, or else the model hub's."""
    network: Any = timm.create_model("vit_small_patch14_dinov2", img_size=SIDE, num_classes=classes)
    if not pretrained:
        return network
    path = _downloaded() if folder is None else folder / _FILE if folder.is_dir() else folder
    try:
        weights = _in_timms_terms(safetensors.torch.load_file(path))
        grid = list(network.patch_embed.grid_size)
        weights["pos_embed"] = resample_abs_pos_embed(weights["pos_embed"].float(), grid)
        own = {key: value for key, value in network.state_dict().items() if key.startswith("head.")}
        network.load_state_dict(weights | own)
    except (OSError, KeyError, RuntimeError, safetensors.SafetensorError) as error:
        raise InputError(
            f"{path} is missing, or holds other weights than those of {NAME}; "
            f"get them with `hf download {NAME} {_FILE} --local-dir {path.parent}`"
        ) from error
    return network


def _downloaded() -> Path:
    cached = try_to_load_from_cache(NAME, _FILE)
    try:
        return Path(cached if isinstance(cached, str) else hf_hub_download(NAME, _FILE))
    # The hub's client and its transport each have errors of their own.
    except Exception as error:
        raise InputError(
            f"the backbone {NAME} cannot be downloaded ({type(error).__name__}); where there is "
            f"internet, run `hf download {NAME} {_FILE} --local-dir dinov2`, and give that folder "
            "as the backbone (measure.backbone or simulation.backbone)"
        ) from error


def _in_timms_terms(published: dict[str, Tensor]) -> dict[str, Tensor]:
    weights = {}
    for key, value in published.items():
        for old, new in _RENAMED.items():
            key = re.sub(old, new, key)
        weights[key] = value
    weights.pop("mask_token", None)
    for key in [key for key in weights if ".query." in key]:
        parts = [weights.pop(key.replace("query", part)) for part in ("query", "key", "value")]
        weights[key.replace("query", "qkv")] = torch.cat(parts)
    return weights
