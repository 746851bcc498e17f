"""Decoding every image once, to find broken ones and copies before training starts."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from muascc.data.images import read_fully
from muascc.data.samples import Sample
from muascc.errors import InputError
from muascc.storage.paths import cache_folder
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 1
_MOST_NAMED = 5
_WORTH_REMEMBERING = 1000  # fewer files are checked again in about a second
# A JPEG is decoded no smaller than this, which is quick and still tells pictures apart.
_SIDE = 32


class Finding(NamedTuple):
    """What one image turned out to be.

    Attributes:
        pixels: a hash, which copies share in whatever format they were saved.
        converted: see `Reading`.
        fault: why it cannot be read, if it cannot.
    """

    pixels: str
    converted: bool = False
    fault: str | None = None


def survey(samples: Sequence[Sample]) -> dict[str, Finding]:
    """By the samples' names. A large set of sound files is remembered by its content."""
    record = None
    if sum(isinstance(sample.source, Path) for sample in samples) >= _WORTH_REMEMBERING:
        with suppress(InputError, KeyError, TypeError):
            listing = repr([(s.name, s.as_stored, s.digest()) for s in samples]).encode()
            record = cache_folder() / "checked-images" / hashlib.sha256(listing).hexdigest()
            stored = read_versioned_json(record, FORMAT_VERSION)["images"]
            return {sample.name: Finding(*stored[sample.name]) for sample in samples}

    bar = tqdm(samples, "checking images", delay=2, mininterval=1, leave=False)
    findings = {sample.name: _look_at(sample) for sample in bar}
    if record is not None and not any(finding.fault for finding in findings.values()):
        with suppress(InputError):  # a read-only home only costs the check again
            write_versioned_json(record, FORMAT_VERSION, {"images": findings})
    return findings


def refuse_faults(causes: Sequence[str]) -> None:
    """Refuse images that cannot be used, if there are any. Each cause names its file."""
    faults = list(causes)
    if len(faults) > _MOST_NAMED:
        faults[_MOST_NAMED:] = [f"and {len(faults) - _MOST_NAMED} more"]
    if faults:
        raise InputError("\n".join(faults))


def _look_at(sample: Sample) -> Finding:
    if not isinstance(sample.source, Path):
        return Finding(sample.digest().hex()[:24])
    try:
        image, converted = read_fully(sample.source, _SIDE, sample.as_stored)
    except InputError as error:
        return Finding(sample.name, fault=str(error))
    pixels = hashlib.sha256(repr(image.size).encode() + image.tobytes())
    return Finding(pixels.hexdigest()[:24], converted)
