"""Class-balanced splits and their order.

Shuffling sorts by a hash of the seed and the image's name, so it depends on no library's
generator and on no file system's order.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable

from muascc.data.samples import Sample

SPLITS = ("train", "val", "fit", "held_out")

Parts = tuple[list[Sample], list[Sample]]


def set_aside(samples: Iterable[Sample], fraction: float, seed: int) -> Parts:
    """(kept, set aside): `fraction` of each class, at least one image, but never a whole class."""
    kept: list[Sample] = []
    aside: list[Sample] = []
    for groups in _shuffled_classes(samples, f"aside {fraction} {seed}"):
        count = min(max(round(fraction * len(groups)), 1), len(groups) - 1)
        for rank, group in enumerate(groups):
            (aside if rank < count else kept).extend(group)
    return kept, aside


def halve(samples: Iterable[Sample], seed: int) -> Parts:
    """Two halves that differ by at most one image, in all and in each class."""
    groups = [group for groups in _shuffled_classes(samples, f"halve {seed}") for group in groups]
    return [s for g in groups[::2] for s in g], [s for g in groups[1::2] for s in g]


def interleave(samples: Iterable[Sample], seed: int) -> list[Sample]:
    """A shuffled order in which every prefix holds each class in about its true proportion."""
    classes = defaultdict(list)
    for sample in samples:
        classes[sample.label].append(sample)
    places = {}
    for members in classes.values():
        members.sort(key=lambda sample: _draw(f"order {seed}", sample.name))
        for rank, sample in enumerate(members):
            places[sample] = (rank + _draw(f"place {seed}", sample.name)) / len(members)
    return sorted(places, key=places.__getitem__)


def _shuffled_classes(samples: Iterable[Sample], salt: str) -> list[list[list[Sample]]]:
    """For each class, its groups in a shuffled order."""
    classes: dict[int, dict[str, list[Sample]]] = defaultdict(lambda: defaultdict(list))
    # A group that spans classes, as copies under two labels do, goes with its first.
    labels: dict[str, int] = {}
    for sample in samples:
        group = sample.group_name
        classes[labels.setdefault(group, sample.label)][group].append(sample)
    return [
        [groups[name] for name in sorted(groups, key=lambda name: _draw(salt, name))]
        for _, groups in sorted(classes.items())
    ]


def _draw(salt: str, name: str) -> float:
    digest = hashlib.sha256(f"{salt} {name}".encode(errors="surrogateescape")).digest()
    return int.from_bytes(digest[:8]) / 2**64
