"""Rate control, which keeps a user's mean channel uses within its budget.

A fixed-quality rung's bits are a mean over the table's images, so other images may need more. The
budget holds on average over all that a user is sent, in all the channel draws. A sender that is
over it takes these steps, and stops as soon as it fits:

1. It moves images down the ladder, one rung at a time. No image moves twice before all have moved
   once, and the first to move are those that save most channel uses for the table's distortion.
2. At the bottom of the ladder it shortens the longest signals, if their decoder can read a part.
3. Otherwise it leaves the longest images unsent.

It codes an image again only to move it, and it never looks at a score or a label.
"""

import heapq
import math
from collections.abc import Sequence

from muascc.codecs.transceiver import Signal
from muascc.distortion.analog import RATIO_ROUNDING
from muascc.errors import InputError
from muascc.models.protocols import Size
from muascc.simulation.assignment import Assignment
from muascc.simulation.routes import ShortenedRoute

# A mean that equals its budget must not exceed it by floating-point error.
_SLACK = 1e-9
_HALVINGS = 30


class QueuedImage:
    """An image that is to be sent `repeats` times in one channel draw.

    Attributes:
        route: by which it is sent. It begins as the assignment's.
        is_unsent: whether rate control has left it out.
    """

    def __init__(self, image: int, repeats: int, assignment: Assignment) -> None:
        self.image = image
        self.repeats = repeats
        self.assignment = assignment
        self.route = assignment.route
        self.is_unsent = False

    @property
    def size(self) -> Size:
        """Its height and width, which are known once it is encoded."""
        return self.assignment.route.sizes[self.image]

    @property
    def allowed(self) -> float:
        """Its share of the budget, in channel uses for one transmission."""
        if self.assignment.pixels is None:
            return self.assignment.channel_uses
        return self.assignment.channel_uses * (math.prod(self.size) / self.assignment.pixels)

    @property
    def is_reduced(self) -> bool:
        """Whether rate control sends it at a lower rate than planned."""
        return self.route is not self.assignment.route and not self.is_unsent

    @property
    def length(self) -> int:
        """The bytes or the symbols of its signal."""
        return _length(self.route.signal(self.image))

    def spent(self, share: float = 1) -> float:
        """The channel uses of all its repeats, if this share of its signal is sent."""
        return self.repeats * self.assignment.cost(int(share * self.length))


def keep_to_budget(queue: Sequence[QueuedImage]) -> None:
    """Change the routes of one user's images until they fit its budget together."""
    allowed = sum(queued.repeats * queued.allowed for queued in queue) * (1 + _SLACK)
    if _fits_by_rounding(queue, allowed) or _move_down(queue, allowed):
        return
    if sum(queued.spent(share=0) for queued in queue) > allowed:
        raise InputError(
            "these pictures have too few channel uses for even the headers of their frames; "
            "send larger pictures, or raise the bandwidth"
        )
    if all(queued.route.transceiver().reads_part for queued in queue):
        _shorten(queue, allowed)
    else:
        _leave_out(queue, allowed)


def _fits_by_rounding(queue: Sequence[QueuedImage], allowed: float) -> bool:
    """Whether these are analog symbols, and the budget is their bandwidth ratio, rounded."""
    if any(isinstance(queued.route.signal(queued.image), bytes) for queued in queue):
        return False
    half_symbols = sum(queued.repeats for queued in queue) / 2
    return _spent(queue) <= allowed * (1 + RATIO_ROUNDING) + half_symbols


def _move_down(queue: Sequence[QueuedImage], allowed: float) -> bool:
    """Move images to lower rungs until they fit. Returns whether they do."""
    excess = _spent(queue) - allowed
    moves: list[tuple[int, float, int]] = []

    def offer(step: int, place: int) -> None:
        queued = queue[place]
        lower_rungs = queued.assignment.lower_rungs
        if step < len(lower_rungs) and queued.length and queued.spent():
            price = lower_rungs[step].slope / queued.assignment.cost(queued.length)
            heapq.heappush(moves, (step, price, place))

    for place in range(len(queue)):
        offer(0, place)
    while excess > 0 and moves:
        step, _, place = heapq.heappop(moves)
        queued = queue[place]
        lower_route = queued.assignment.lower_rungs[step].route()
        # An empty stream is that of a rung which cannot hold this image.
        if 0 < _length(lower_route.signal(queued.image)) < queued.length:
            excess -= queued.spent()
            queued.route = lower_route
            excess += queued.spent()
        offer(step + 1, place)
    return excess <= 0


def _shorten(queue: Sequence[QueuedImage], allowed: float) -> None:
    """Limit each signal to the same multiple of its own budget, the largest that fits."""

    def share_at(multiple: float, queued: QueuedImage) -> float:
        limit = multiple * queued.repeats * queued.allowed
        if queued.spent() <= limit:
            return 1
        return limit / queued.spent()

    fitting = 0.0
    too_much = max(q.spent() / (q.repeats * q.allowed) for q in queue if q.allowed)
    for _ in range(_HALVINGS):
        multiple = (fitting + too_much) / 2
        if sum(queued.spent(share_at(multiple, queued)) for queued in queue) <= allowed:
            fitting = multiple
        else:
            too_much = multiple
    for queued in queue:
        share = share_at(fitting, queued)
        if share < 1:
            queued.route = ShortenedRoute(queued.route, share)


def _leave_out(queue: Sequence[QueuedImage], allowed: float) -> None:
    """Leave the longest images unsent. The others move up again as far as that makes room."""
    excess = _spent(queue) - allowed
    longest_first = sorted(queue, key=lambda queued: -queued.spent() / queued.repeats)
    for queued in longest_first:
        if excess > 0:
            excess -= queued.spent() - queued.spent(share=0)
            queued.route = ShortenedRoute(queued.route, 0)
            queued.is_unsent = True
        else:
            queued.route = queued.assignment.route
    _move_down(queue, allowed)


def _spent(queue: Sequence[QueuedImage]) -> float:
    return sum(queued.spent() for queued in queue)


def _length(signal: Signal) -> int:
    return len(signal) if isinstance(signal, bytes) else signal.numel()
