"""The largest systems that are accepted, checked before any memory is spent on them."""

from muascc import checks
from muascc.errors import InputError

MAX_USERS = 256
MAX_ANTENNAS = 1024
MAX_SUBBANDS = 4096
MAX_RECEIVE_ANTENNAS = 64
MAX_DRAWS = 1_000_000
# 800 MB of complex numbers.
MAX_ENTRIES = 50_000_000


def stack_shape(
    draws: object, antennas: object, users: object, subbands: object = 1, receivers: object = 1
) -> tuple[int, int, int]:
    """(draws, antennas, users), if a stack of that shape is within the limits."""
    each = checks.whole_number("channel.subbands", subbands, 1, MAX_SUBBANDS)
    each *= checks.whole_number("channel.receive_antennas", receivers, 1, MAX_RECEIVE_ANTENNAS)
    shape = (
        checks.whole_number("channel.draws", draws, 1, MAX_DRAWS),
        checks.whole_number("channel.antennas", antennas, 1, MAX_ANTENNAS),
        checks.whole_number("users", users, 1, MAX_USERS),
    )
    if (entries := shape[0] * shape[1] * shape[2] * each) > MAX_ENTRIES:
        more = " × subbands × receive antennas" if each > 1 else ""
        raise InputError(
            f"channel.draws × antennas × users{more} is {entries:,}; "
            f"give at most {MAX_ENTRIES:,}, and spread more draws over several runs"
        )
    return shape
