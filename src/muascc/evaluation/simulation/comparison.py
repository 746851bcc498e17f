"""Two simulations of the same images, compared image by image."""

import os
from typing import Any

from muascc.arrays import FloatArray
from muascc.errors import InputError
from muascc.evaluation.simulation.image_scores import ImageScores
from muascc.evaluation.simulation.intervals import Estimate, mean_estimate, ratio_estimate
from muascc.paths import user_path


def compare(folder: str | os.PathLike[str], reference: str | os.PathLike[str]) -> dict[str, Any]:
    """How the simulation in `folder` differs from the one in `reference`.

    Pairing takes the spread between easy and hard images out of the intervals.

    Returns:
        "users", with each one's "ms_ssim" and "psnr_db", or "accuracy"; and, if the weights are
        the same, "distortion". Each has its "difference" and its "relative" change (−0.4 is 40%
        less; left out if the reference is 0), as estimates with 95% intervals.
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
    changes: dict[str, Any] = {
        "users": [
            {name: _change(user[name], other[name], block) for name in user}
            for user, other in zip(ours.users, theirs.users, strict=True)
        ]
    }
    first, second = ours.distortions(), theirs.distortions()
    if ours.weights == theirs.weights and first is not None and second is not None:
        changes["distortion"] = _change(first, second, block)
    return changes


def _change(values: FloatArray, reference: FloatArray, block: int) -> dict[str, Estimate]:
    change = {"difference": mean_estimate(values - reference, block)}
    if reference.mean() > 0:
        change["relative"] = ratio_estimate(values - reference, reference, block)
    return change
