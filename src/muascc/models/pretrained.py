"""timm's published weights: from the cache if they are there, and otherwise from the model hub."""

from typing import Any

import timm
from huggingface_hub import constants, try_to_load_from_cache

from muascc.errors import InputError

_FILE = "model.safetensors"


def pretrained_network(name: str, classes: int, key: str | None) -> Any:
    """The timm model `name`.

    Args:
        key: the training's setting that named it; None for a stored network's backbone.
    """
    repository = getattr(timm.get_pretrained_cfg(name), "hf_hub_id", None)
    cached = try_to_load_from_cache(repository, _FILE) if repository else None
    local = {"file": cached, "custom_load": False} if isinstance(cached, str) else None
    try:
        return timm.create_model(name, True, pretrained_cfg_overlay=local, num_classes=classes)
    # The hub's client, its transport and the file's reader each have errors of their own.
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        fetch = f"hf download {repository} {_FILE}"
        if local:
            mend = f"{cached} is damaged; run `{fetch} --force-download`"
        elif repository:
            mend = (
                f"Where there is internet, run `{fetch}`, and copy the hub's cache from there to "
                f"{constants.HF_HUB_CACHE}"
            )
        else:
            mend = "Choose a model that has published weights"
        if key is None:
            raise InputError(f"cannot load the backbone {name} ({cause}). {mend}") from error
        raise InputError(
            f"{key}: cannot load {name!r} ({cause}). {mend}; stage=fetch downloads too, and "
            f"{key.partition('.')[0]}.pretrained=false needs no weights"
        ) from error
