"""One image through one codec, as a one-user broadcast at each ratio and SNR."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import torch

from muascc.arrays import FloatArray, Picture
from muascc.codecs.analog import AnalogTransceiver
from muascc.codecs.digital import ByteCodec
from muascc.codecs.searching import SearchedLadder
from muascc.codecs.trained import training_of
from muascc.codecs.transceiver import Arrival, Transceiver
from muascc.coding.framing import HEADER_BITS
from muascc.coding.link import QAM_NAMES, Block
from muascc.data.batches import images_per_batch
from muascc.data.pictures import size_of, to_picture
from muascc.data.samples import Sample, WholeImages
from muascc.distortion.analog import RATIO_ROUNDING
from muascc.errors import InputError
from muascc.models.metrics import ms_ssim_form_name
from muascc.models.protocols import Size
from muascc.radio.effective import ANALOG, effective_sinr
from muascc.simulation.assignment import Assignment
from muascc.simulation.broadcast import Broadcast, Trial
from muascc.simulation.error_model import ErrorModel
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.rare_damage import weighted_mean
from muascc.simulation.routes import Route, try_out
from muascc.simulation.send.complexity import TimedTransceiver, count_flops, count_parameters
from muascc.simulation.send.expected_sinrs import expected_sinrs
from muascc.simulation.send.fading import ImageFading, channel_model
from muascc.simulation.send.inputs import BEST, NamedCodec, read_picture
from muascc.simulation.send.layer_sender import LayerSender
from muascc.simulation.send.means import (
    ALWAYS,
    AT_CAPACITY,
    IF_LOST,
    MODE,
    POOLED,
    RISK,
    STRATUM,
    Sent,
    expected_column,
)
from muascc.simulation.send.modes import capacity_bits, choose_packets, why_no_packets
from muascc.simulation.send.settings import LinkSettings, Setting
from muascc.simulation.send.tasks import SenderTask
from muascc.simulation.transport import SYMBOLS_AT_ONCE, Framed, Unsent, analog_transport
from muascc.system.memory import PICTURE_BYTES_PER_PIXEL
from muascc.tasks.metrics import PSNR
from muascc.tasks.task import BatchTask

_TOO_LONG = "the codec's shortest stream is longer than the link carries; raise --bandwidth-ratio"
# Bytes for each channel use on its way, and for each one of a DJSCC signal that is kept.
# Analog symbols in fast fading take the most on their way, about 140.
_BYTES_PER_USE = 160
_BYTES_PER_KEPT_USE = 8

# A digital codec's bits, or the ratio and the SNR that a DJSCC model sends for.
_RouteKey: TypeAlias = int | Setting


class _Choice(NamedTuple):
    """How the image is sent.

    Attributes:
        block: the mode of a digital stream's first packet, if there is one.
        timer: of its transceiver. An image in layers is encoded many times, and is not timed.
    """

    assignment: Assignment
    block: Block | None = None
    timer: TimedTransceiver | None = None

    @property
    def modulation(self) -> int:
        return ANALOG if self.block is None else self.block.bits_per_symbol

    @property
    def mode_cells(self) -> Sent:
        if self.block is None:
            return dict.fromkeys(MODE)
        information_bits, coded_bits, bits_per_symbol = self.block
        return {
            "modulation": QAM_NAMES[bits_per_symbol],
            "code_rate": information_bits / coded_bits,
            "blocklength": coded_bits // bits_per_symbol,
        }


class Sender:
    """It sends one image, and codes it only once to any budget."""

    def __init__(
        self,
        codec: NamedCodec,
        sample: Sample,
        fading: ImageFading,
        tasks: Mapping[str, BatchTask],
        device: str,
    ) -> None:
        self._codec = codec
        self._tasks = tasks
        self._fading = fading
        self._settings = fading.settings
        self._device = device
        self._name = sample.name
        self._picture = read_picture(sample)
        self._images = WholeImages([replace(sample, source=self._picture)])
        self._transceiver = codec.transceiver
        if codec.name in BEST and isinstance(codec.transceiver, ByteCodec):
            aimed = type(codec.transceiver.codec)(self._aim.tuning)
            self._transceiver = replace(codec.transceiver, codec=aimed)
        self._routes: dict[_RouteKey, tuple[Route, TimedTransceiver]] = {}

    def send_all(self, counts_flops: bool) -> list[tuple[list[Sent], Picture]]:
        """At each of its codec's points, a row for each repeat, and what the first one shows.

        The middle point is timed. It comes first, so that it finds nothing that others have coded.
        """
        middle = self._codec.middle(self._settings)
        flops = self._count_flops(middle) if counts_flops else {}
        choices = self._choose(middle)
        rows, picture = self._send(middle, choices)
        milliseconds = choices[0].timer.milliseconds if choices[0].timer else {}
        timed = ([row | flops | milliseconds for row in rows], picture)
        return [
            timed if point == middle else self._send(point, self._choose(point))
            for point in self._codec.grid(self._settings)
        ]

    def _send(self, setting: Setting, choices: Sequence[_Choice]) -> tuple[list[Sent], Picture]:
        uses = self._channel_uses(setting)
        transceiver = self._adapted(self._key(setting))
        interleave = True
        if isinstance(transceiver, AnalogTransceiver):
            interleave = transceiver.model.may_be_spread

        def channel(user: int, draw: int, repeats: Sequence[int]) -> RadioChannel:
            modulation = choices[draw].modulation
            return self._fading.channel(setting.snr_db, uses, modulation, repeats, interleave)

        # Fast fading stores a gain for each symbol, so only a few repeats are held at once.
        at_once = max(1, SYMBOLS_AT_ONCE // max(uses, 1))
        assignments = [choice.assignment for choice in choices]
        broadcast = Broadcast([assignments], channel, self._settings.repeats, most_at_once=at_once)
        broadcast.encode_all()
        trials = sorted(broadcast.send_to(0, shown=1), key=lambda trial: trial.number)

        common_cells = {
            **self._at_capacity(setting, uses),
            **self._expected(broadcast, trials, setting.snr_db, choices[0].modulation),
            **_training_cells(transceiver),
            "parameters": self._parameters(transceiver),
        }
        rows = [
            self._row(setting, choices[trial.number % len(choices)], trial) | common_cells
            for trial in trials
        ]
        first = trials[0].scored.picture
        assert first is not None
        return rows, to_picture(first[0])

    def _row(self, setting: Setting, choice: _Choice, trial: Trial) -> Sent:
        """What one transmission gave."""
        settings = self._settings
        uses = self._channel_uses(setting)
        arrival = trial.arrival
        is_analog = self._transceiver.is_analog
        bits = None
        if not is_analog:
            bits = arrival.source_bits or 8 * len(choice.assignment.route.signal(0))
        unsent_because = None
        if not arrival.channel_uses:
            unsent_because = _TOO_LONG if choice.block else why_no_packets(settings, uses)
        row = {
            "picture": self._name,
            "codec": self._codec.name,
            "snr_db": setting.snr_db,
            **dict(zip(self._tasks, trial.scored.scores, strict=True)),
            "channel_uses": arrival.channel_uses,
            "allowed_channel_uses": uses,
            "bits": bits,
            "bpp": None if bits is None else 3 * bits / self._picture.size,
            "damaged": trial.scored.is_lost if is_analog else arrival.damaged,
            "ms_ssim_form": ms_ssim_form_name(min(trial.queued.size)),
            "unsent_because": unsent_because,
            "bandwidth_ratio": setting.ratio,
            **choice.mode_cells,
        }
        if settings.schedules_layers:
            row["sender"] = settings.sender_name(is_analog)
        if settings.harq is not None:
            row["rounds"] = None if is_analog else arrival.rounds
        if settings.fades_slowly:
            gains = self._fading.gains(uses, trial.number).true
            row["gain_db"] = 10 * gains.abs().square().mean().log10().item()
            row[STRATUM] = self._fading.stratum(trial.number)
            row[IF_LOST] = self._scores_if_lost
        return row

    def _choose(self, setting: Setting) -> list[_Choice]:
        """One for all the repeats, or one for each if the sender knows their gains."""
        transceiver = self._adapted(self._key(setting))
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
        uses = self._channel_uses(setting)
        repeats = range(self._settings.repeats)
        return [choose(setting, self._fading.gains(uses, repeat).estimated) for repeat in repeats]

    def _analog_choice(self, setting: Setting, known_gains: torch.Tensor | None) -> _Choice:
        settings = self._settings
        key = self._key(setting)
        if settings.known_gain and known_gains is not None:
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
        _check_room(self._codec.name, symbols, self._channel_uses(setting), self._picture)
        return _Choice(Assignment(route, transport), timer=timer)

    def _single_mode_choice(self, setting: Setting) -> _Choice:
        """It has no budget, since the image is fitted to its channel uses by its route."""
        believed_db = self._settings.believed(setting.snr_db)
        packets = choose_packets(self._settings, self._channel_uses(setting), believed_db)
        route, timer = self._route(packets.bits if packets else 0)
        if packets is None:
            return _Choice(Assignment(route, Unsent))
        if not route.signal(0):
            return _Choice(Assignment(route, Unsent), packets.block)
        transport = partial(Framed, packets.mode, packets.blocklength, shared=False)
        errors = ErrorModel(packets.payload, packets.mode.packet_error_rate, HEADER_BITS)
        return _Choice(Assignment(route, transport, errors), packets.block, timer)

    def _layered_choice(self, setting: Setting, known_gains: torch.Tensor | None) -> _Choice:
        schedule = self._layer_sender.schedule(
            self._channel_uses(setting),
            self._settings.believed(setting.snr_db),
            None if known_gains is None else _powers(known_gains),
        )
        block = None if schedule is None else schedule.base.code.segments.block
        return _Choice(self._layer_sender.assignment(schedule), block)

    def _at_capacity(self, setting: Setting, uses: int) -> Sent:
        """A digital codec's scores with a channel code that meets the capacity."""
        if self._transceiver.is_analog:
            return dict.fromkeys(AT_CAPACITY)
        route, _ = self._route(capacity_bits(self._settings, uses, setting.snr_db))
        scored = route.receive(0, Arrival(route.signal(0)))
        scores = dict(zip(self._tasks, scored.scores, strict=True))
        return {key: scores[column] for key, column in zip(AT_CAPACITY, ALWAYS, strict=True)}

    def _expected(
        self, broadcast: Broadcast, trials: Sequence[Trial], snr_db: float, modulation: int
    ) -> Sent:
        """The image's chance of damage and its expected scores, if it is sent in packets."""
        exposures = broadcast.exposures(
            0,
            lambda draw: expected_sinrs(self._settings, snr_db, modulation),
            self._fading.seeds.rare_damage(),
        )
        if not exposures:
            return {}
        (strata,) = broadcast.expected_scores(0, trials, exposures)
        cells = {RISK: exposures[trials[0].queued].risk}
        for place, (column, task) in enumerate(self._tasks.items()):
            distortion = weighted_mean(strata, place, task.metric.distortion)
            score = task.metric.score(distortion)
            if column == PSNR.column:
                cells[expected_column(POOLED)] = score
                score = weighted_mean(strata, place)
            cells[expected_column(column)] = score
        return cells

    def _count_flops(self, setting: Setting) -> dict[str, int]:
        """Of a codec that has networks, and that encodes the image once."""
        transceiver = self._adapted(self._key(setting))
        is_layered = self._settings.schedules_layers and not transceiver.is_analog
        if is_layered or self._parameters(transceiver) is None:
            return {}
        if isinstance(transceiver, AnalogTransceiver):
            transceiver.tried_out(size_of(self._picture))
        _forget_streams(transceiver)
        flops = count_flops(transceiver, self._images[0][0], setting.snr_db)
        _forget_streams(transceiver)
        return flops

    def _parameters(self, transceiver: Transceiver) -> int | None:
        return None if self._codec.is_conventional else count_parameters(transceiver)

    def _channel_uses(self, setting: Setting) -> int:
        return round(setting.ratio * self._picture.size)

    def _key(self, setting: Setting) -> _RouteKey:
        """All that the signal depends on, for a sender that has one mode and knows no gains."""
        believed_db = self._settings.believed(setting.snr_db)
        if self._transceiver.is_analog:
            return Setting(setting.ratio, believed_db)
        packets = choose_packets(self._settings, self._channel_uses(setting), believed_db)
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
        return Route(lambda: timer, list(self._tasks.values()), self._images, self._device), timer

    @cached_property
    def _aim(self) -> SenderTask:
        return SenderTask(list(self._tasks.values()), self._name, self._picture, self._device)

    @cached_property
    def _layer_sender(self) -> LayerSender:
        codec = self._transceiver
        assert isinstance(codec, ByteCodec)
        tasks = list(self._tasks.values())
        return LayerSender(
            codec, self._picture, self._images, tasks, self._aim, self._settings, self._device
        )

    @cached_property
    def _scores_if_lost(self) -> dict[str, float]:
        return {column: try_out(task, self._images) for column, task in self._tasks.items()}


def bytes_to_send(size: Size, settings: LinkSettings, device: str) -> float:
    """The memory that a `Sender` takes for an image of this size."""
    pixels = math.prod(size)
    uses = [setting.ratio * 3 * pixels for setting in settings.grid]
    # The repeats of a small image go in batches.
    pixels_at_once = pixels * min(settings.repeats, images_per_batch(size, device))
    uses_at_once = max(*uses, min(settings.repeats * max(uses), SYMBOLS_AT_ONCE))
    working = PICTURE_BYTES_PER_PIXEL * pixels_at_once + _BYTES_PER_USE * uses_at_once
    # Each setting keeps its signal, and the image as it was received.
    return working + _BYTES_PER_KEPT_USE * sum(uses) + 3 * pixels * len(uses)


def _powers(gains: torch.Tensor) -> FloatArray:
    return gains.abs().square().double().numpy()


def _training_cells(transceiver: Transceiver) -> Sent:
    """Which model was sent, if muascc trained it."""
    if not isinstance(transceiver, AnalogTransceiver):
        return {}
    training = training_of(transceiver.model.model)
    if training is None:
        return {}
    is_range = isinstance(training.record.channel["snr_db"], list)
    return {"model": training.name, "train_snr_db": None if is_range else training.snr_db}


def _forget_streams(transceiver: Transceiver) -> None:
    if isinstance(transceiver, ByteCodec) and isinstance(transceiver.codec, SearchedLadder):
        transceiver.codec.forget()


def _check_room(name: str, symbols: int, channel_uses: int, picture: Picture) -> None:
    """A DJSCC model must keep to the channel uses by itself."""
    if symbols > channel_uses * (1 + RATIO_ROUNDING) + 1:
        raise InputError(
            f"{name} sends {symbols:,} symbols where there is room for "
            f"{channel_uses:,}; give --bandwidth-ratio {symbols / picture.size:.6g}"
        )
