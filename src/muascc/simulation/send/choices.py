"""How one image is sent at each ratio and SNR, chosen from only what its sender knows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import torch

from muascc.arrays import FloatArray, Picture
from muascc.codecs.analog import AnalogTransceiver
from muascc.codecs.digital import ByteCodec
from muascc.codecs.transceiver import Transceiver
from muascc.coding.framing import HEADER_BITS
from muascc.coding.link import Block
from muascc.data.pictures import size_of
from muascc.data.samples import Images
from muascc.distortion.analog import RATIO_ROUNDING
from muascc.errors import InputError
from muascc.radio.effective import ANALOG, effective_sinr
from muascc.simulation.assignment import Assignment
from muascc.simulation.error_model import ErrorModel
from muascc.simulation.routes import Route
from muascc.simulation.send.complexity import TimedTransceiver
from muascc.simulation.send.fading import ImageFading, channel_model
from muascc.simulation.send.inputs import BEST, NamedCodec
from muascc.simulation.send.layer_sender import LayerSender
from muascc.simulation.send.modes import choose_packets
from muascc.simulation.send.settings import Setting
from muascc.simulation.send.tasks import SenderTask
from muascc.simulation.transport import Framed, Unsent, analog_transport
from muascc.tasks.task import BatchTask

# A digital codec's bits, or the ratio and the SNR that a DJSCC model sends for.
_RouteKey: TypeAlias = int | Setting


class Choice(NamedTuple):
    """How the image is sent.

    Attributes:
        block: the mode of a digital stream's first packet, if there is one.
        timer: of its transceiver. An image in layers is encoded many times, and is not timed.
        model: the DJSCC model that sends it, if one does.
    """

    assignment: Assignment
    block: Block | None = None
    timer: TimedTransceiver | None = None
    model: AnalogTransceiver | None = None

    @property
    def modulation(self) -> int:
        return ANALOG if self.block is None else self.block.bits_per_symbol


class Chooser:
    """It chooses for one image and one codec, and codes the image only once to any budget.

    Args:
        images: hold just this `picture`, as its receiver's `tasks` score it.
    """

    def __init__(
        self,
        codec: NamedCodec,
        picture: Picture,
        images: Images,
        fading: ImageFading,
        tasks: Sequence[BatchTask],
        device: str,
    ) -> None:
        self._name = codec.name
        self._picture = picture
        self._images = images
        self._fading = fading
        self._settings = fading.settings
        self._tasks = tasks
        self._device = device
        self._transceiver = codec.transceiver
        if codec.name in BEST and isinstance(codec.transceiver, ByteCodec):
            aimed = type(codec.transceiver.codec)(self._aim.tuning)
            self._transceiver = replace(codec.transceiver, codec=aimed)
        self._routes: dict[_RouteKey, tuple[Route, TimedTransceiver]] = {}

    def choose(self, setting: Setting) -> list[Choice]:
        """One for all the repeats, or one for each if the sender knows their gains."""
        transceiver = self.transceiver_at(setting)
        knows_gains = self._settings.known_gain
        if isinstance(transceiver, AnalogTransceiver):
            choose = self._analog_choice
            knows_gains |= transceiver.model.encoder_takes_gains
        elif self._settings.schedules_layers:
            choose = self._layered_choice
        else:
            return [self._single_mode_choice(setting)]
        if not knows_gains:
            return [choose(setting, None)]
        uses = self.channel_uses(setting)
        repeats = range(self._settings.repeats)
        return [choose(setting, self._fading.gains(uses, repeat).estimated) for repeat in repeats]

    def channel_uses(self, setting: Setting) -> int:
        return round(setting.ratio * self._picture.size)

    def transceiver_at(self, setting: Setting) -> Transceiver:
        """That of a sender that has one mode and knows no gains."""
        return self._adapted(self._key(setting))

    def route_within(self, bits: int) -> Route:
        """Of a digital codec's single stream of at most so many bits."""
        route, _ = self._route(bits)
        return route

    def _analog_choice(self, setting: Setting, known_gains: torch.Tensor | None) -> Choice:
        settings = self._settings
        key = self._key(setting)
        transceiver = self._adapted(key)
        assert isinstance(transceiver, AnalogTransceiver)
        # An encoder that takes the gain was trained on the mean SNR beside it.
        if known_gains is not None and not transceiver.model.encoder_takes_gains:
            snr = 10 ** (setting.snr_db / 10)
            sinrs = snr * _powers(known_gains) / (1 + settings.channel_error * snr)
            key = Setting(setting.ratio, float(10 * np.log10(effective_sinr(sinrs, ANALOG))))
            transceiver = self._adapted(key)
            assert isinstance(transceiver, AnalogTransceiver)
        transport = analog_transport(transceiver.model, channel_model(settings).has_one_gain)
        # The model's trial at a new size must not be timed.
        transceiver.tried_out(size_of(self._picture))
        if known_gains is None:
            route, timer = self._route(key)
        else:
            if transceiver.model.encoder_takes_gains:
                transceiver = replace(transceiver, gain=complex(known_gains))
            route, timer = self._new_route(transceiver)
        symbols = torch.as_tensor(route.signal(0)).numel()
        _check_room(self._name, symbols, self.channel_uses(setting), self._picture)
        return Choice(Assignment(route, transport), timer=timer, model=transceiver)

    def _single_mode_choice(self, setting: Setting) -> Choice:
        """It has no budget, since the image is fitted to its channel uses by its route."""
        believed_db = self._settings.believed(setting.snr_db)
        packets = choose_packets(self._settings, self.channel_uses(setting), believed_db)
        route, timer = self._route(packets.bits if packets else 0)
        if packets is None:
            return Choice(Assignment(route, Unsent))
        if not route.signal(0):
            return Choice(Assignment(route, Unsent), packets.block)
        transport = partial(Framed, packets.mode, packets.blocklength, shared=False)
        errors = ErrorModel(packets.payload, packets.mode.packet_error_rate, HEADER_BITS)
        return Choice(Assignment(route, transport, errors), packets.block, timer)

    def _layered_choice(self, setting: Setting, known_gains: torch.Tensor | None) -> Choice:
        schedule = self._layer_sender.schedule(
            self.channel_uses(setting),
            self._settings.believed(setting.snr_db),
            None if known_gains is None else _powers(known_gains),
        )
        block = None if schedule is None else schedule.base.code.segments.block
        return Choice(self._layer_sender.assignment(schedule), block)

    def _key(self, setting: Setting) -> _RouteKey:
        """All that the signal depends on, for a sender that has one mode and knows no gains."""
        believed_db = self._settings.believed(setting.snr_db)
        if self._transceiver.is_analog:
            return Setting(setting.ratio, believed_db)
        packets = choose_packets(self._settings, self.channel_uses(setting), believed_db)
        return packets.bits if packets else 0

    def _adapted(self, key: _RouteKey) -> Transceiver:
        if isinstance(key, Setting):
            models = self._transceiver.at_ratio(key.ratio).at(None, key.snr_db)
            return models.chosen(size_of(self._picture))
        return self._transceiver.at(key, 0)

    def _route(self, key: _RouteKey) -> tuple[Route, TimedTransceiver]:
        if key not in self._routes:
            self._routes[key] = self._new_route(self._adapted(key))
        return self._routes[key]

    def _new_route(self, transceiver: Transceiver) -> tuple[Route, TimedTransceiver]:
        timer = TimedTransceiver(transceiver, self._device)
        return Route(lambda: timer, self._tasks, self._images, self._device), timer

    @cached_property
    def _aim(self) -> SenderTask:
        return SenderTask(self._tasks, self._images.samples[0].name, self._picture, self._device)

    @cached_property
    def _layer_sender(self) -> LayerSender:
        codec = self._transceiver
        assert isinstance(codec, ByteCodec)
        return LayerSender(
            codec, self._picture, self._images, self._tasks, self._aim, self._settings, self._device
        )


def _powers(gains: torch.Tensor) -> FloatArray:
    return gains.abs().square().double().numpy()


def _check_room(name: str, symbols: int, channel_uses: int, picture: Picture) -> None:
    """A DJSCC model must keep to the channel uses by itself."""
    if symbols > channel_uses * (1 + RATIO_ROUNDING) + 1:
        raise InputError(
            f"{name} sends {symbols:,} symbols where there is room for "
            f"{channel_uses:,}; give --bandwidth-ratio {symbols / picture.size:.6g}"
        )
