"""How one user is served in one channel draw. A plan and a send both state it in this form."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from muascc.simulation.error_model import ErrorModel
from muascc.simulation.routes import Route
from muascc.simulation.transport import Transport


@dataclass(frozen=True)
class Prediction:
    """What the plan and the table say of one user in one draw.

    Attributes:
        distortions: on the "measured" and "logistic" curves, as far as the table has them.
        standard_error: of the measured one.
    """

    distortions: Mapping[str, float] = field(default_factory=dict)
    standard_error: float | None = None
    mse: float | None = None
    packet_error_rate: float | None = None


class LowerRung(NamedTuple):
    """One step down a ladder.

    Attributes:
        route: makes its route, so that only the rungs that are used have their weights read.
        slope: the table's added distortion, divided by the share of the bits that the step saves.
    """

    route: Callable[[], Route]
    slope: float


class Assignment(NamedTuple):
    """A user's route and transport in one draw, and the budget that rate control keeps to.

    Attributes:
        errors: of its link, if that carries a digital stream.
        cost: the channel uses that a signal of so many bytes, or analog symbols, takes.
        channel_uses: the budget for an image.
        pixels: of the images that the budget is for; others get their share. None is any image.
        lower_rungs: those below the plan's, in the order in which they are tried.
    """

    route: Route
    transport: Transport
    errors: ErrorModel | None = None
    cost: Callable[[int], float] = float
    channel_uses: float = math.inf
    pixels: int | None = None
    lower_rungs: Sequence[LowerRung] = ()
    predicted: Prediction = Prediction()
