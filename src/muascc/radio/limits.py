"""The largest systems that are accepted, checked before any memory is spent on them."""

from muascc import checks
from muascc.errors import InputError

MAX_USERS = 256
MAX_ANTENNAS = 1024
MAX_DRAWS = 1_000_000
# 800 MB of complex numbers.
MAX_ENTRIES = 50_000_000


def stack_shape(draws: object, antennas: object, users: object) -> tuple[int, int, int]:
    """(draws, antennas, users), if a stack of that shape is within the limits."""
    shape = (
        checks.whole_number("channel.draws", draws, 1, MAX_DRAWS),
        checks.whole_number("channel.antennas", antennas, 1, MAX_ANTENNAS),
        checks.whole_number("users", users, 1, MAX_USERS),
    )
    if (entries := shape[0] * shape[1] * shape[2]) > MAX_ENTRIES:
        raise InputError(
            f"channel.draws × antennas × users is {entries:,}; "
            f"give at most {MAX_ENTRIES:,}, and spread more draws over several runs"
        )
    return shape
