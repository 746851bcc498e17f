"""A broadcast by one trained model, whose encoder takes all users' images at once.

Users get the same images in the same draws as under a plan. A user's image is encoded together
with those that the others are sent at that time, which are resized to it if their sizes differ.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from muascc.codecs.chain import Chain
from muascc.codecs.padding import pad_to, padded_sizes
from muascc.codecs.transceiver import Arrival, Silence
from muascc.data.batches import images_per_batch
from muascc.data.pictures import size_of
from muascc.data.samples import Images
from muascc.distortion.analog import RATIO_ROUNDING
from muascc.errors import InputError
from muascc.models.metrics import displayable
from muascc.models.protocols import Size
from muascc.phy import BaseChannel, ChannelState, Downlink
from muascc.plugins import name_of
from muascc.simulation.assignment import Assignment
from muascc.simulation.broadcast import Broadcast
from muascc.simulation.rate_control import QueuedImage
from muascc.simulation.routes import Incoming, Route
from muascc.simulation.transport import AnalogSymbols
from muascc.tasks.task import BatchTask, Received


class ModelLink(NamedTuple):
    """The channel of some trials, in the units of a model's training.

    Attributes:
        channel: has the SNR and the path losses, and adds the noise.
        gains: the true ones, which a receiver knows, (trials, users, antennas, subbands).
        estimates: those that the base station knows, in the same shape.
        by_symbol: whether the model was trained with a gain for each symbol. The symbols then take
            the subbands in turn.
        snr_offset_db: the true SNR, which a receiver knows, less the one that the encoder is told.
    """

    channel: BaseChannel
    gains: Tensor
    estimates: Tensor
    by_symbol: bool
    generator: torch.Generator
    snr_offset_db: float


class _Layout(NamedTuple):
    """The size to which a model needs its images padded, and the channel uses that they take."""

    size: Size
    channel_uses: int


class _ScoringRoute(Route):
    """Scores images that arrive decoded."""

    def _decode(self, batch: Sequence[Incoming]) -> Received:
        return Received(torch.stack([torch.as_tensor(entry.arrival.signal) for entry in batch]))


def joint_assignment(
    tasks: Sequence[BatchTask], images: Images, device: str, channel_uses: float, pixels: int
) -> Assignment:
    """A user of a `JointBroadcast`, who has no signal of its own. See `Assignment`."""
    route = _ScoringRoute(Silence, tasks, images, device)
    return Assignment(route, AnalogSymbols, channel_uses=channel_uses, pixels=pixels)


class JointBroadcast(Broadcast[ModelLink]):
    """A `model` in place of the users' own encoders, beams and decoders."""

    def __init__(
        self,
        model: nn.Module,
        assignments: Sequence[Sequence[Assignment]],
        link: Callable[[int, int, Sequence[int]], ModelLink],
        repeats: int = 1,
        images: int | None = None,
    ) -> None:
        super().__init__(assignments, link, repeats, images)
        self._model = model
        self._routes = [draws[0].route for draws in assignments]
        self._device = self._routes[0].device
        self._layouts: dict[Size, _Layout] = {}

    def encode_all(
        self, progress: Callable[[Iterable[QueuedImage]], Iterable[QueuedImage]] = iter
    ) -> None:
        """Refuse a model that needs more channel uses than a user has on average."""
        super().encode_all(progress)
        for user, queue in enumerate(self._queues):
            trials = sum(queued.repeats for queued in queue.values())
            allowed = 0.0
            spent = 0.0
            colour_values = 0.0
            for queued in queue.values():
                share = queued.repeats / trials
                allowed += share * queued.allowed
                spent += share * self._layout(queued.size).channel_uses
                colour_values += share * 3 * math.prod(queued.size)
            if spent > allowed * (1 + RATIO_ROUNDING) + 0.5:
                raise InputError(
                    f"{name_of(self._model)} sends {spent:,.0f} symbols for an image, but user "
                    f"{user + 1} has {allowed:,.0f} channel uses; give "
                    f"bandwidth_ratio={spent / colour_values:.4g} or more"
                )

    def _arrivals(self, user: int, draw: int) -> Iterator[Arrival]:
        numbers = self._runs[user][draw]
        link = self._channel(user, draw, numbers)
        sizes = [self._routes[user].sizes[number % self.images[user]] for number in numbers]
        for size, run in groupby(range(len(numbers)), sizes.__getitem__):
            layout = self._layout(size)
            batch_size = images_per_batch(layout.size, self._device)
            for places in torch.tensor(list(run)).split(batch_size):
                sent = [self._sent_together(user, draw, place, size) for place in places.tolist()]
                part = link._replace(gains=link.gains[places], estimates=link.estimates[places])
                received, _ = self._send(pad_to(torch.stack(sent), layout.size), part, user)
                for image in displayable(received[..., : size[0], : size[1]]):
                    yield Arrival(image, damaged=True, channel_uses=layout.channel_uses, risk=1)

    def _sent_together(self, listener: int, draw: int, place: int, size: Size) -> Tensor:
        """Every user's image, (users, 3, height, width), during one of the listener's trials."""
        images = []
        for user, route in enumerate(self._routes):
            numbers = self._runs[user][draw]
            image = route.images[numbers[place % len(numbers)] % self.images[user]][0]
            if size_of(image) != size:
                image = interpolate(image[None], size, mode="bilinear", antialias=True)[0]
            shift = self._shift(user, listener)
            images.append(image.roll((round(shift * size[0]), round(shift * size[1])), dims=(1, 2)))
        return torch.stack(images)

    def _send(self, images: Tensor, link: ModelLink, user: int) -> tuple[Tensor, int]:
        """What `user` receives of (batch, users, 3, height, width), and the channel uses."""
        chain = Chain(self._model, link.channel)
        gains = link.gains.to(self._device)
        estimates = link.estimates.to(self._device)
        is_downlink = isinstance(link.channel, Downlink)
        if not is_downlink:
            gains = gains[:, 0, 0]
            estimates = estimates[:, 0, 0]
        snr_db = torch.as_tensor(link.channel.snr_db, device=self._device).expand(len(images))
        symbols = chain.encode(images.to(self._device), snr_db, estimates)
        channel_uses = chain.channel_uses(symbols)
        if link.by_symbol:
            gains = gains[..., torch.arange(channel_uses) % gains.shape[-1]]
        state = ChannelState(gains, gains, snr_db + link.snr_offset_db)
        heard = link.channel(symbols, link.generator, state)
        return chain.decode(heard, size_of(images), user)[:, 0], channel_uses

    def _layout(self, size: Size) -> _Layout:
        if size not in self._layouts:
            self._layouts[size] = self._least_padding(size)
        return self._layouts[size]

    def _least_padding(self, size: Size) -> _Layout:
        """To multiples of the first stride at which the model gives back the size that it gets."""
        link = self._channel(0, 0, [0])
        images = self._sent_together(0, 0, 0, size)[None]
        errors = []
        for padded_size in padded_sizes(size):
            try:
                _, channel_uses = self._send(pad_to(images, padded_size), link, 0)
            except (InputError, RuntimeError, ValueError, AssertionError) as error:
                errors.append(error)
            else:
                return _Layout(padded_size, channel_uses)
        cause = str(errors[0]).partition("\n")[0]
        raise InputError(
            f"{name_of(self._model)} cannot send images of {size[0]} × {size[1]}, even if they "
            f"are padded ({cause:.200}); send images of the size that it was trained on"
        ) from errors[0]
