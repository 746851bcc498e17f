"""Two simulations of the same images, compared image by image."""

import os
from dataclasses import dataclass

from muascc.arrays import FloatArray
from muascc.errors import InputError
from muascc.evaluation.simulation.scores.image_scores import ImageScores
from muascc.evaluation.statistics import Estimate, mean_estimate, ratio_estimate
from muascc.storage.paths import user_path
from muascc.storage.records import Record


@dataclass(frozen=True, eq=False)
class Change(Record):
    """How a score differs. `relative` is −0.4 for 40% less, and None if the reference is 0."""

    difference: Estimate
    relative: Estimate | None = None


@dataclass(frozen=True, eq=False)
class Comparison(Record):
    """Each user's "ms_ssim" and "psnr_db", or "accuracy"; and `distortion` if the weights agree."""

    users: list[dict[str, Change]]
    distortion: Change | None = None


def compare(folder: str | os.PathLike[str], reference: str | os.PathLike[str]) -> Comparison:
    """How the simulation in `folder` differs from the one in `reference`.

    Pairing takes the spread between easy and hard images out of the intervals.
    """
    ours, theirs = (ImageScores.load(user_path(place)) for place in (folder, reference))
    if ours.names != theirs.names:
        raise InputError(
            f"{folder} and {reference} sent different images; "
            "simulate both with the same data, simulation.split and simulation.images"
        )
    if [set(user) for user in ours.users] != [set(user) for user in theirs.users]:
        raise InputError(f"{folder} and {reference} have different users; give both the same tasks")
    block = max(ours.block, theirs.block)
    users = [
        {name: _change(user[name], other[name], block) for name in user}
        for user, other in zip(ours.users, theirs.users, strict=True)
    ]
    first, second = ours.distortions(), theirs.distortions()
    alike = (ours.weights, ours.objective) == (theirs.weights, theirs.objective)
    if not alike or first is None or second is None:
        return Comparison(users)
    return Comparison(users, _change(first, second, block))


def _change(values: FloatArray, reference: FloatArray, block: int) -> Change:
    relative = (
        ratio_estimate(values - reference, reference, block) if reference.mean() > 0 else None
    )
    return Change(mean_estimate(values - reference, block), relative)
