"""Sending images to one user, and scoring what arrives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from muascc.evaluation.simulation.channels import Channel
from muascc.evaluation.simulation.codecs import Codec, Coded
from muascc.evaluation.simulation.links import Link
from muascc.evaluation.simulation.sources import Source
from muascc.models.metrics import ms_ssim, psnr_db


class Trial(NamedTuple):
    """One image sent once.

    Attributes:
        number: repeat × images + the image's number.
        link: the link that it took.
        scores: "ms_ssim" and "psnr_db" for a data user, the "decision" for a semantic one;
            and "channel_uses", whether it was "damaged", and the "risk" of that.
        picture: as received, if it was asked for.
    """

    number: int
    link: Link
    scores: dict[str, float]
    picture: Tensor | None


@dataclass
class _Memory:
    """What no channel changes, by the image's number: its signal, and its undamaged scores."""

    coded: dict[int, Coded] = field(default_factory=dict)
    scores: dict[int, dict[str, float]] = field(default_factory=dict)


@lru_cache(maxsize=8)
def _memory(codec: Codec, task: str, source: Source) -> _Memory:
    """Shared by repeats, users, and the points of a sweep.

    Images go through the networks one at a time, so what is remembered changes no result.
    """
    return _Memory()


def send_images(
    links: Sequence[Link],
    task: str,
    source: Source,
    images: int,
    repeats: int,
    shown: int,
    seed: Sequence[int],
) -> Iterator[Trial]:
    """Send the first `images` of `source`, `repeats` times over, in any order.

    Args:
        links: one for each channel draw. Each takes an equal run of consecutive trials.
        shown: the trials below this number come with their pictures.
    """
    runs = np.array_split(np.arange(images * repeats), len(links))
    # Draws that share a codec go together, so that its networks are loaded once.
    for draw in sorted(range(len(links)), key=lambda draw: repr(links[draw].codec)):
        link = links[draw]
        channel = link.open(np.random.default_rng([*seed, draw]))
        for number in runs[draw].tolist():
            scores, picture = _send(
                link.codec, channel, task, source, number % images, number < shown
            )
            yield Trial(number, link, scores, picture)


@torch.no_grad()
def _send(
    codec: Codec, channel: Channel, task: str, source: Source, image: int, show: bool
) -> tuple[dict[str, float], Tensor | None]:
    memory = _memory(codec, task, source)
    original = cache(partial(source.image, image, task))
    if image not in memory.coded:
        memory.coded[image] = codec.encode(original())
    coded = memory.coded[image]
    received, channel_uses, risk = channel(coded.signal)
    damaged = received is not coded.signal
    scores, picture = None if damaged else memory.scores.get(image), None
    if scores is None or show:
        picture, decision = codec.receive(coded, received)
        scores = _quality(picture, original()) if decision is None else {"decision": decision}
        if not damaged:
            memory.scores[image] = scores
    link_scores = {"channel_uses": channel_uses, "damaged": float(damaged), "risk": risk}
    return scores | link_scores, picture if show else None


def _quality(picture: Tensor, original: Tensor) -> dict[str, float]:
    pair = (picture, original.to(picture.device))
    return {"ms_ssim": ms_ssim(*pair).item(), "psnr_db": psnr_db(*pair).item()}
