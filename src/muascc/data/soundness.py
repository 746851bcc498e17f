"""Decoding every image once, so that a broken one is named before training starts."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from muascc.data.samples import Sample
from muascc.errors import InputError
from muascc.storage import atomic
from muascc.storage.paths import cache_folder

_MOST_NAMED = 5
_WORTH_REMEMBERING = 1000  # fewer files are checked again in about a second


def check_images(samples: Sequence[Sample], fingerprint: str) -> None:
    """Refuse unreadable images by name. A large set that passed is remembered by its content."""
    files = [sample for sample in samples if isinstance(sample.source, Path)]
    passed = cache_folder() / "sound-images" / fingerprint
    with contextlib.suppress(OSError):
        if passed.exists():
            return
    faults = []
    for sample in tqdm(files, "checking images", delay=2, mininterval=1, leave=False):
        try:
            sample.image(min_side=1)
        except InputError as error:
            faults.append(str(error))
    if len(faults) > _MOST_NAMED:
        faults[_MOST_NAMED:] = [f"and {len(faults) - _MOST_NAMED} more"]
    if faults:
        raise InputError("\n".join(faults))
    if len(files) >= _WORTH_REMEMBERING:
        with contextlib.suppress(InputError):  # a read-only home only costs the check again
            atomic.write_bytes(passed, b"")
