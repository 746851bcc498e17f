"""The largest systems that are accepted, checked before any memory is spent on them."""

from muascc.errors import InputError
from muascc.system.memory import check_memory
from muascc.validation import Whole

MAX_USERS = 256
MAX_ANTENNAS = 1024
MAX_SUBBANDS = 4096
MAX_RECEIVE_ANTENNAS = 64
MAX_DRAWS = 1_000_000
# 800 MB of complex numbers.
MAX_ENTRIES = 50_000_000
# A complex number, and the copies of it that are made while a stack is drawn or read.
_STACK_BYTES_PER_ENTRY = 64
# What a draw's plan, scores and row of results take, beside the copies of its channel.
_PLAN_BYTES_PER_DRAW = 4000
_PLAN_BYTES_PER_USER = 3000
_PLAN_BYTES_PER_ENTRY = 200
_FEWER_DRAWS = "lower channel.draws, and spread the draws over several runs"


def stack_shape(
    draws: object, antennas: object, users: object, subbands: object = 1, receivers: object = 1
) -> tuple[int, int, int]:
    """(draws, antennas, users), if a stack of that shape is within the limits."""
    per_link = Whole(1, MAX_SUBBANDS).check("channel.subbands", subbands)
    per_link *= Whole(1, MAX_RECEIVE_ANTENNAS).check("channel.receive_antennas", receivers)
    shape = (
        Whole(1, MAX_DRAWS).check("channel.draws", draws),
        Whole(1, MAX_ANTENNAS).check("channel.antennas", antennas),
        Whole(1, MAX_USERS).check("users", users),
    )
    entries = shape[0] * shape[1] * shape[2] * per_link
    if entries > MAX_ENTRIES:
        more = " × subbands × receive antennas" if per_link > 1 else ""
        raise InputError(
            f"channel.draws × antennas × users{more} is {entries:,}; "
            f"give at most {MAX_ENTRIES:,}, and spread more draws over several runs"
        )
    check_stack_memory(entries)
    return shape


def check_stack_memory(entries: int) -> None:
    """Refuse to make an array of so many complex gains, unless it fits in memory."""
    work = f"a stack of {entries:,} channel gains"
    check_memory(_STACK_BYTES_PER_ENTRY * entries, work, _FEWER_DRAWS)


def check_planning_memory(draws: int, users: int, entries: int) -> None:
    """Refuse to plan for a stack of so many complex gains, unless its plans fit in memory."""
    per_draw = _PLAN_BYTES_PER_DRAW + _PLAN_BYTES_PER_USER * users
    needed = draws * per_draw + _PLAN_BYTES_PER_ENTRY * entries
    check_memory(needed, f"planning for {draws:,} channel draw(s) of {users} users", _FEWER_DRAWS)
