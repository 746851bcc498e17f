"""`--order` and `--labels`: which curves come first, and what they are called."""

from collections.abc import Sequence
from dataclasses import replace

from muascc.errors import InputError
from muascc.reporting.curves.curve import Curve


def with_source_names(curves: Sequence[Curve]) -> list[Curve]:
    """A label that two sources have gets each one's name."""
    named = []
    for curve in curves:
        if any(other.label == curve.label and other.source != curve.source for other in curves):
            curve = replace(curve, label=f"{curve.label} ({curve.source})")
        named.append(curve)
    return named


def ordered(curves: Sequence[Curve], order: Sequence[str | int]) -> list[Curve]:
    """The curves of `order` first. Each is named by its label, or by its number from 1."""
    labels = _labels(curves)
    first = []
    for entry in map(str, order):
        if entry in labels:
            first.append(entry)
        elif entry.isdecimal() and 1 <= int(entry) <= len(labels):
            first.append(labels[int(entry) - 1])
        else:
            raise InputError(
                f"--order has {entry!r}, which is no curve. They are {_numbered(labels)}"
            )
    return sorted(curves, key=lambda curve: [*first, *labels].index(curve.label))


def relabelled(curves: Sequence[Curve], new_labels: Sequence[str]) -> Sequence[Curve]:
    """With a new label for each old one, or else for each curve."""
    if not new_labels:
        return curves
    labels = _labels(curves)
    if isinstance(new_labels, str):
        new_labels = [new_labels]
    if len(set(new_labels)) < len(new_labels) or len(new_labels) not in (len(labels), len(curves)):
        raise InputError(
            f"--labels needs a different label for each curve. They are {_numbered(labels)}"
        )
    if len(new_labels) == len(labels):
        new_labels = [new_labels[labels.index(curve.label)] for curve in curves]
    return [replace(curve, label=str(new)) for curve, new in zip(curves, new_labels, strict=True)]


def _labels(curves: Sequence[Curve]) -> list[str]:
    return list(dict.fromkeys(curve.label for curve in curves))


def _numbered(labels: Sequence[str]) -> str:
    return "; ".join(f"{number}: {label}" for number, label in enumerate(labels, 1))
