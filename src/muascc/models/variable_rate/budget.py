"""The search for the rate code whose stream fills a budget."""

import math
from collections.abc import Callable

from muascc.models.variable_rate.header import RATE_CODES, code_of

# On photographs, a picture has this many bits a pixel at the middle rate, and ln(bits) rises by
# so much for each code.
_MIDDLE_RATE, _SLOPE = 0.27, 0.0024
# A stream may be a little too long, and is then cut: its last bytes matter least.
_CLOSE, _ENOUGH = (0.992, 1.006), (0.975, 1.02)
_NEAR = 0.06
_QUICK_TRIALS, _PATIENT_TRIALS, _MOST_TRIALS = 2, 4, 24


def usual_code(room: int, pixels: int) -> float:
    """The rate code at which a typical photograph fills `room` bytes."""
    return code_of(0.5) + math.log(8 * room / pixels / _MIDDLE_RATE) / _SLOPE


def code_for_growth(code: int, growth: float) -> float:
    """The rate code at which a stream is about `growth` times as long as at `code`."""
    return code + math.log(growth) / _SLOPE


def fill_budget(
    write: Callable[[int, bool], bytes], room: int, code: float, lowest_code: int = 0
) -> tuple[int, bytes]:
    """A rate code and its stream, of at most `room` bytes and as near to that as can be.

    Args:
        write: the stream at a code, which need be right only in length unless it is to be exact.
        code: the first to try.
    """
    lengths: dict[int, int] = {}
    streams: dict[int, bytes] = {}
    exact = False
    for trial in range(_MOST_TRIALS):
        code = min(max(round(code), lowest_code), RATE_CODES - 1)
        if code in streams:
            break
        exact = exact or trial >= _QUICK_TRIALS or code in lengths
        stream = write(code, exact)
        lengths[code], share = len(stream), len(stream) / room
        if exact:
            streams[code] = stream
            lowest, highest = _CLOSE if trial < _PATIENT_TRIALS - 1 else _ENOUGH
            if lowest <= share <= highest or len(stream) == room:
                break
        exact = exact or abs(share - 1) < _NEAR
        code = _next_code(lengths, code, room)
    best = min(streams, key=lambda code: _waste(len(streams[code]), room))
    return best, streams[best][:room]


def _next_code(lengths: dict[int, int], last: int, room: int) -> float:
    """A secant step in ln(bytes), kept between the codes that are known to bracket the budget."""
    excess = {code: math.log(max(length, 0.5) / room) for code, length in lengths.items()}
    slope = _SLOPE
    # Lengths are noisy, so only codes that lie well apart say anything of the slope.
    if apart := [code for code in excess if abs(code - last) > 20]:
        other = min(apart, key=lambda code: abs(excess[code]))
        slope = min(max((excess[last] - excess[other]) / (last - other), _SLOPE / 4), 3 * _SLOPE)
    short = max((code for code in excess if excess[code] < 0), default=-1)
    long = min((code for code in excess if excess[code] > 0), default=RATE_CODES)
    code = last - excess[last] / slope
    if short + 1 < long and not short + 0.5 < code < long - 0.5:
        inner = min(max(code, short + 1), long - 1)
        return inner if short < 0 or long == RATE_CODES else (short + long) / 2
    return code


def _waste(length: int, room: int) -> float:
    """Unused bytes, or cut ones, which cost about as much. Under 97% of the room is worst."""
    return abs(length - room) + (room if length < _ENOUGH[0] * room else 0) / 4
