"""From the settings of muascc-evaluate to a Problem: units, alternatives and repeated users."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from muascc import checks
from muascc.allocation.problem import MAX_USERS, Problem
from muascc.arrays import ComplexArray, FloatArray
from muascc.distortion.table import DistortionTable
from muascc.errors import InputError

PAPER_IMAGE_SIDE = 256


def count_users(tasks: Any, users: Any) -> int:
    """The `users` setting, where None is one user for each task."""
    if not isinstance(tasks, list) or not tasks:
        raise InputError(f"tasks is {tasks!r}; give a list, as in 'tasks=[data,semantic]'")
    return checks.whole_number("users", len(tasks) if users is None else users, 1, MAX_USERS)


def repeat_with_tasks(value: Any, settings: Mapping[str, Any]) -> Any:
    """A list with one entry for each of `tasks`, repeated to one per user. Others stay as given."""
    if isinstance(value, list) and len(value) == len(settings["tasks"]):
        return [value[user % len(value)] for user in range(settings["users"])]
    return value


def build_problem(
    settings: Mapping[str, Any], table: DistortionTable, channels: ComplexArray
) -> Problem:
    """The problem on the first of a stack of `channels`. A scheme chooses the curves."""
    users = settings["users"]
    if channels.shape[-1] != users:
        raise InputError(
            f"the channel has {channels.shape[-1]} users but there are {users}; give "
            f"users={channels.shape[-1]}, or another channel such as channel=rayleigh"
        )
    tasks = repeat_with_tasks(settings["tasks"], settings)
    return Problem(
        table=table,
        tasks=tasks,
        channels=channels[0],
        weights=_weights(settings, tasks),
        power=_power(settings),
        channel_uses=_channel_uses(settings, table),
        blocklength=settings["blocklength"],
        ber_model=settings["ber_model"],
    )


def _power(settings: Mapping[str, Any]) -> float:
    if settings["power_dbw"] is None:
        return checks.number("power_w", settings["power_w"], 0, 1e30)
    return 10 ** (checks.number("power_dbw", settings["power_dbw"], -300, 300) / 10)


def _weights(settings: Mapping[str, Any], tasks: list[str]) -> FloatArray:
    users, given = len(tasks), settings["weights"]
    if settings["data_weight"] is not None:
        share = checks.number("data_weight", settings["data_weight"], 0, 1)
        if len(set(tasks)) < 2:
            raise InputError("data_weight needs users of both tasks; give weights instead")
        return np.array([(share if t == "data" else 1 - share) / tasks.count(t) for t in tasks])
    if given == "equal":
        return np.full(users, 1 / users)
    if not isinstance(given, list):
        raise InputError(f"weights is {given!r}; give a list as in 'weights=[0.8,0.2]', or equal")
    repeated = repeat_with_tasks(given, settings)
    if len(repeated) != users:
        raise InputError(
            f"weights has {len(given)} entries but there are {users} users; "
            "give one weight per user, or weights=equal"
        )
    weights = checks.per_user("weights", repeated, users, 0, 1e12)
    if len(given) == users or not weights.any():
        return weights
    # The sum stays, so that distortions can be compared across numbers of users.
    return weights * checks.per_user("weights", given, len(given), 0, 1e12).sum() / weights.sum()


def _channel_uses(settings: Mapping[str, Any], table: DistortionTable) -> Any:
    """T = ratio × 3HW, unless it is given itself."""
    if settings["channel_uses"] is not None:
        return repeat_with_tasks(settings["channel_uses"], settings)
    size = settings["image_size"]
    if size is None:
        size = table.image_size or PAPER_IMAGE_SIDE
    sides = size if isinstance(size, list | tuple) else [size, size]
    if len(sides) != 2:
        raise InputError(f"image_size is {size}; give the side in pixels, or [height, width]")
    height, width = (checks.whole_number("image_size", side, 1, 1e5) for side in sides)
    values = 3 * height * width
    ratios = repeat_with_tasks(settings["bandwidth_ratio"], settings)
    if not isinstance(ratios, list):
        return values * checks.number("bandwidth_ratio", ratios, 1 / values, 10)
    return values * checks.per_user("bandwidth_ratio", ratios, settings["users"], 1 / values, 10)
