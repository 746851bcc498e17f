"""The sender of `--harq`, `--layers` and `--known-gain`, for one image and one digital codec."""

from collections.abc import Sequence
from functools import lru_cache, partial

from muascc.arrays import FloatArray, Picture
from muascc.codecs.digital import ByteCodec
from muascc.codecs.layers import ImageLayers, kind_of_layers
from muascc.codecs.searching import SearchedLadder
from muascc.codecs.transceiver import Arrival
from muascc.data.samples import Images
from muascc.simulation.assignment import Assignment
from muascc.simulation.routes import Route
from muascc.simulation.send.block_errors import BlockErrors, block_errors
from muascc.simulation.send.expected_sinrs import expected_sinrs, sinrs_given
from muascc.simulation.send.rate_distortion import RatePoint, measure_curve, measure_rungs
from muascc.simulation.send.scheduling import Scheduler
from muascc.simulation.send.settings import LinkSettings
from muascc.simulation.send.tasks import SenderTask
from muascc.simulation.transport import Unsent
from muascc.simulation.transport.harq import Layered, LayerSchedule
from muascc.tasks.task import BatchTask

# The image is not encoded to lengths that arrive less often than this.
_LEAST_CHANCE = 1e-3


class LayerSender:
    """It measures the image's rate-distortion curve, and schedules its layers by that.

    Args:
        images: hold just this `picture`, as its receiver's `tasks` score it.
        aim: what the sender minimises.
    """

    def __init__(
        self,
        codec: ByteCodec,
        picture: Picture,
        images: Images,
        tasks: Sequence[BatchTask],
        aim: SenderTask,
        settings: LinkSettings,
        device: str,
    ) -> None:
        self._codec = codec
        self._picture = picture
        self._images = images
        self._tasks = tasks
        self._aim = aim
        self._settings = settings
        self._device = device
        self._kind = kind_of_layers(codec)
        self._points: dict[int, RatePoint] = {}
        self._routes: dict[object, tuple[ImageLayers, Route]] = {}

    def schedule(
        self, channel_uses: int, snr_db: float, known_powers: FloatArray | None = None
    ) -> LayerSchedule | None:
        """None if no stream of the image can arrive.

        Args:
            known_powers: |ĥ|² of the gains that the image is going to meet, if it knows them.
        """
        settings = self._settings
        if known_powers is None:
            errors = _errors_at_mean_snr(settings, channel_uses, snr_db)
        else:
            sinrs = partial(sinrs_given, known_powers[None], settings, snr_db)
            errors = block_errors(channel_uses, sinrs)
        payloads = errors.payloads[1 - errors.failure[-1] @ errors.weights > _LEAST_CHANCE]
        if not len(payloads):
            return None
        codec = self._codec.codec
        # A built-in ladder, such as JPEG's, has too many rungs to try, and they lie close.
        if isinstance(codec, SearchedLadder) and not codec.rising:
            curve = measure_rungs(self._rate_point, int(payloads[-1]))
        else:
            curve = measure_curve(self._rate_point, payloads[0], payloads[-1])
        scheduler = Scheduler(errors, curve, self._kind.reused_share)
        if settings.harq is None:
            return scheduler.without_feedback(settings.most_layers)
        return scheduler.with_harq(settings.harq, settings.most_layers)

    def assignment(self, schedule: LayerSchedule | None) -> Assignment:
        """It has no budget, since the schedule lies within the image's channel uses."""
        budgets = ((0,),) if schedule is None else schedule.budgets
        if budgets not in self._routes:
            new_layers = self._kind(self._codec, self._picture, budgets)
            route = Route(lambda: new_layers, self._tasks, self._images, self._device)
            self._routes[budgets] = (new_layers, route)
        layers, route = self._routes[budgets]
        if schedule is None or not route.signal(0):
            return Assignment(route, Unsent)
        return Assignment(route, partial(Layered, schedule, layers))

    def _rate_point(self, budget: int) -> RatePoint:
        if budget not in self._points:
            codec = self._codec.at(budget, 0)
            stream = codec.compress(self._picture)
            received = codec.decode([Arrival(stream)], self._aim.size)
            self._points[budget] = RatePoint(8 * len(stream), self._aim.distortion(received))
        return self._points[budget]


@lru_cache(maxsize=32)
def _errors_at_mean_snr(settings: LinkSettings, channel_uses: int, snr_db: float) -> BlockErrors:
    return block_errors(channel_uses, partial(expected_sinrs, settings, snr_db))
