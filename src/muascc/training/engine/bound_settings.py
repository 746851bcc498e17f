"""Keeps a training's folder to the one set of settings that it was started with."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from muascc.distortion.loading import load_table
from muascc.errors import InputError
from muascc.storage.run_folder import RunFolder
from muascc.storage.versioned_json import read_record, write_record


def check_folder(
    out_dir: Path, part: str, settings: Mapping[str, Any], tables: Sequence[str]
) -> None:
    """Refuse other settings for `part`, and any of its `tables` that is damaged or foreign."""
    is_ours = _has_settings(out_dir, part, settings)
    for path in filter(Path.exists, (out_dir / name for name in tables)):
        if not is_ours:
            raise InputError(f"{path} was not made in this folder; give another out_dir")
        try:
            load_table(path)
        except InputError as error:
            raise InputError(f"{error}. Delete it, and it is put together again") from error


def recorded_images(*folders: Path) -> str | None:
    """The fingerprint of the images and splits of the first of `folders` that has a training."""
    for folder in folders:
        for part in ("ladder", "adaptive-djscc"):
            path = _record_path(folder, part)
            if path.exists():
                return read_record(path)["data"]["fingerprint"]
    return None


def recorded_settings(out_dir: Path, part: str) -> dict[str, Any] | None:
    """The settings that `out_dir` is bound to for `part`, if there are any."""
    path = _record_path(out_dir, part)
    return read_record(path) if path.exists() else None


def claim(out_dir: Path, part: str, settings: Mapping[str, Any]) -> None:
    """Record `settings` for `part`, unless another job got there first with other ones."""
    if _has_settings(out_dir, part, settings):
        return
    with RunFolder(out_dir):
        if not _has_settings(out_dir, part, settings):
            write_record(_record_path(out_dir, part), settings)


def _has_settings(out_dir: Path, part: str, settings: Mapping[str, Any]) -> bool:
    """Whether `out_dir` records settings for `part`. Any other than `settings` are refused."""
    recorded = recorded_settings(out_dir, part)
    if recorded is None:
        return False
    changes = _differences(recorded, json.loads(json.dumps(settings)))
    if changes:
        raise InputError(
            f"{out_dir} was trained with other settings: {'; '.join(changes)}. Nothing was "
            "changed; go back to those, or give a new out_dir"
        )
    return True


def _record_path(out_dir: Path, part: str) -> Path:
    return out_dir / "settings" / f"{part}.json"


def _differences(held: Any, given: Any, key: str = "") -> list[str]:
    if key == "initial_weights" and held != given:
        return ["the initial weights differ (if they are random, seed them with torch.manual_seed)"]
    if isinstance(held, dict) and isinstance(given, dict):
        return [
            change
            for name in held | given
            for change in _differences(held.get(name), given.get(name), f"{key}.{name}".lstrip("."))
        ]
    if held == given:
        return []
    if key == "data.fingerprint":
        return ["the images or their splits differ"]
    if key.startswith(("source.", "codec.source.")):
        return [f"the source file of {key.partition('source.')[2]} has changed"]
    if key == "model.layers":
        return ["the model's layers differ"]
    return [f"{key} was {json.dumps(held)} and is now {json.dumps(given)}"]
