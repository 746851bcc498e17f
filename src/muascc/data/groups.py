"""Statistics of images that are not independent: crops that overlap, and copies of one image.

Such images form a group, and standard errors take the groups as their independent units. The
argument `groups` names the group of each image, and may run on past the last value. If it is empty,
every image is a group by itself.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import FloatArray, IntArray


def group_numbers(groups: Sequence[str], images: int) -> IntArray:
    """The group of each of the first `images`, numbered in the order of their first images."""
    if not groups:
        return np.arange(images)
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(group, len(numbers)) for group in groups[:images]])


def by_group(values: ArrayLike, groups: Sequence[str]) -> FloatArray:
    """One independent value for each group, with the same mean as the images' `values`.

    A group's value is m + Σ (xᵢ − m) / n, where m is the mean of all values, and n the mean size of
    a group. Their plain standard error is therefore the cluster-robust one of m.

    Args:
        values: (images, ...).
    """
    values = np.asarray(values, dtype=float)
    numbers = group_numbers(groups, len(values))
    group_count = numbers.max() + 1
    if group_count == len(values):
        return values
    mean = values.mean(axis=0)
    deviations = np.zeros((group_count, *values.shape[1:]))
    np.add.at(deviations, numbers, values - mean)
    return mean + deviations * group_count / len(values)


def design_effect(values: ArrayLike, groups: Sequence[str]) -> FloatArray:
    """The variance of the mean of `values`, over what it would be for independent images."""
    values = np.asarray(values, dtype=float)
    group_values = by_group(values, groups)
    effect = np.ones(values.shape[1:])
    if len(group_values) in (1, len(values)):
        return effect
    grouped = group_values.var(axis=0, ddof=1) / len(group_values)
    independent = values.var(axis=0, ddof=1) / len(values)
    return np.divide(grouped, independent, out=effect, where=independent > 0)
