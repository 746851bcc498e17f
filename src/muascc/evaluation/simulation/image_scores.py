"""Each image's scores, kept in simulation.json, and two simulations compared image by image.

`simulation.json` has the first user's images as `names` and every user's as `user_names`, the
`weights`, each image's scores averaged over the repeats under `users` and `user_distortions`, the
semantic users' first `decisions`, the `block` of consecutive images that share packets, and each
user's `groups`, which are equal for images that overlap. Where damage was rare, `expected` has
`users` and `user_distortions` again, stratified on damage.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from muascc.arrays import FloatArray
from muascc.data.groups import by_group
from muascc.errors import InputError, StorageError
from muascc.simulation.statistics import Estimate, sum_estimate
from muascc.storage.paths import user_path
from muascc.storage.records import Record
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 4
FILE = "simulation.json"


@dataclass(frozen=True, eq=False)
class ImageScores:
    """Means over the repeats. Each sequence has an entry for each user.

    Attributes:
        names: of its images, in the order they were sent.
        weights: β_i.
        users: its scores by their columns, (images,) each; none if its images lack labels.
        user_distortions: those that its own metric's scores stand for, or None.
        decisions: the class that it first gave each image, if it decides one.
        block: how many consecutive images count as one independent unit.
        objective: the plan's.
        expected: the same with each image's expected scores, which intervals must also cover.
        groups: of its images; see `muascc.data.groups`. None in files that did not record them.
    """

    names: Sequence[Sequence[str]]
    weights: Sequence[float]
    users: Sequence[Mapping[str, FloatArray]]
    user_distortions: Sequence[FloatArray | None]
    decisions: Sequence[Sequence[str]]
    block: int
    objective: str = "sum"
    expected: "ImageScores | None" = None
    groups: Sequence[Sequence[str]] | None = None

    def by_group(self, user: int, values: FloatArray) -> FloatArray:
        """From a value for each of a user's images, independent values with the same mean."""
        return by_group(values, () if self.groups is None else self.groups[user])

    def parts(self) -> list[FloatArray]:
        """The objective `by_group`, in one part for each set of images that users share.

        There is none if a user has no scores.
        """
        parts: dict[tuple[str, ...], FloatArray] = {}
        for user, weight in enumerate(self.counted_weights() if all(self.users) else ()):
            names = tuple(self.names[user])
            distortions = self.by_group(user, np.asarray(self.user_distortions[user]))
            parts[names] = parts.get(names, 0) + weight * distortions
        return list(parts.values())

    def counted_weights(self) -> FloatArray:
        """The weights; or if the objective is the worst user, that user's alone."""
        weights = np.array(self.weights)
        if self.objective == "sum":
            return weights
        worst = np.argmax(weights * [np.asarray(each).mean() for each in self.user_distortions])
        return weights * (np.arange(len(weights)) == worst)

    def save(self, folder: Path) -> None:
        document = vars(self) | self._score_lists()
        document["names"] = self.names[0]
        document["user_names"] = self.names
        document["expected"] = None if self.expected is None else self.expected._score_lists()
        write_versioned_json(folder / FILE, FORMAT_VERSION, document)

    def _score_lists(self) -> dict[str, Any]:
        return {
            "users": [{name: each.tolist() for name, each in user.items()} for user in self.users],
            "user_distortions": [None if d is None else d.tolist() for d in self.user_distortions],
        }

    @classmethod
    def load(cls, folder: Path) -> "ImageScores":
        path = folder / FILE
        if not path.is_file():
            raise InputError(f"{folder} has no {FILE}; give the out_dir of a simulated point")
        stored = read_versioned_json(path, FORMAT_VERSION)
        try:
            if stored["format_version"] < 3:
                stored = _from_version_2(stored)
            scores = cls._from_json(stored)
            if stored.get("expected") is None:
                return scores
            return replace(scores, expected=cls._from_json(stored | stored["expected"]))
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise StorageError(f"{path} is damaged; run its simulation again") from error

    @classmethod
    def _from_json(cls, stored: Mapping[str, Any]) -> "ImageScores":
        users, distortions = [], []
        for names, scores, own in zip(
            stored["user_names"], stored["users"], stored["user_distortions"], strict=True
        ):
            users.append({k: np.array(v, float).reshape(len(names)) for k, v in scores.items()})
            distortions.append(np.array(own, float).reshape(len(names)) if scores else None)
        weights = np.array(stored["weights"], dtype=float).reshape(len(users)).tolist()
        return cls(
            stored["user_names"],
            weights,
            users,
            distortions,
            stored["decisions"],
            int(stored["block"]),
            stored["objective"],
            groups=stored.get("groups"),
        )


def _from_version_2(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Before version 3 all users had the same images, and a distortion was 1 − the score."""
    distortions = []
    for user in stored["users"]:
        scores = user.get("ms_ssim", user.get("accuracy"))
        distortions.append(scores and [1 - score for score in scores])
    return {
        "objective": "sum",
        "user_distortions": distortions,
        **stored,
        "user_names": [stored["names"]] * len(stored["users"]),
    }


@dataclass(frozen=True, eq=False)
class Change(Record):
    """How a score differs. `relative` is −0.4 for 40% less, and None if the reference is 0."""

    difference: Estimate
    relative: Estimate | None = None

    def covering(self, other: "Change") -> "Change":
        """See `Estimate.covering`."""
        relative = self.relative
        if relative is not None and other.relative is not None:
            relative = relative.covering(other.relative)
        return Change(self.difference.covering(other.difference), relative)


@dataclass(frozen=True, eq=False)
class Comparison(Record):
    """Each user's scores by their columns, and `distortion` if the weights agree."""

    users: list[dict[str, Change]]
    distortion: Change | None = None


def compare(folder: str | os.PathLike[str], reference: str | os.PathLike[str]) -> Comparison:
    """How the simulation in `folder` differs from the one in `reference`.

    Pairing takes the spread between easy and hard images out of the intervals.
    """
    ours, theirs = (ImageScores.load(user_path(place)) for place in (folder, reference))
    if len(ours.names) == len(theirs.names) and ours.names != theirs.names:
        raise InputError(
            f"{folder} and {reference} sent different images; "
            "simulate both with the same data, simulation.split and simulation.images"
        )
    if [set(user) for user in ours.users] != [set(user) for user in theirs.users]:
        raise InputError(f"{folder} and {reference} have different users; give both the same tasks")
    observed = _comparison(ours, theirs)
    expected = _comparison(ours.expected or ours, theirs.expected or theirs)
    users = []
    for changes, expected_changes in zip(observed.users, expected.users, strict=True):
        users.append({name: changes[name].covering(expected_changes[name]) for name in changes})
    if observed.distortion is None or expected.distortion is None:
        return Comparison(users)
    return Comparison(users, observed.distortion.covering(expected.distortion))


def _comparison(ours: ImageScores, theirs: ImageScores) -> Comparison:
    block = max(ours.block, theirs.block)
    groups = ours.groups or theirs.groups
    ours = replace(ours, groups=groups)
    theirs = replace(theirs, groups=groups)
    users = []
    for user, columns in enumerate(ours.users):
        changes = {}
        for name, scores in columns.items():
            reference = theirs.by_group(user, theirs.users[user][name])
            changes[name] = _change([ours.by_group(user, scores)], [reference], block)
        users.append(changes)
    first, second = ours.parts(), theirs.parts()
    alike = (ours.weights, ours.objective) == (theirs.weights, theirs.objective)
    if not alike or not first or not second:
        return Comparison(users)
    return Comparison(users, _change(first, second, block))


def _change(values: Sequence[FloatArray], reference: Sequence[FloatArray], block: int) -> Change:
    """Both are in independent parts, whose means add up."""
    changes = [own - other for own, other in zip(values, reference, strict=True)]
    difference, base = sum_estimate(changes, block), sum(part.mean() for part in reference)
    if not base > 0:
        return Change(difference)
    # By the delta method.
    ratio = difference.mean / base
    shares = [
        (change - ratio * (other - other.mean())) / base
        for change, other in zip(changes, reference, strict=True)
    ]
    return Change(difference, sum_estimate(shares, block))
