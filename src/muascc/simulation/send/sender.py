"""One image through one codec, as a one-user broadcast at each ratio and SNR."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import TypeAlias

import torch

from muascc.arrays import Picture
from muascc.codecs.analog import AnalogTransceiver
from muascc.codecs.digital import ByteCodec
from muascc.codecs.searching import SearchedLadder
from muascc.codecs.trained import training_of
from muascc.codecs.transceiver import Arrival, Transceiver
from muascc.coding.framing import HEADER_BITS
from muascc.coding.link import QAM_NAMES
from muascc.data.batches import images_per_batch
from muascc.data.pictures import size_of, to_picture, to_tensor
from muascc.data.samples import UNLABELLED, Sample, WholeImages
from muascc.distortion.analog import RATIO_ROUNDING
from muascc.errors import InputError
from muascc.models.baselines.best import Judge
from muascc.models.metrics import ms_ssim_form_name
from muascc.models.protocols import Size
from muascc.radio.effective import ANALOG
from muascc.simulation.assignment import Assignment
from muascc.simulation.broadcast import Broadcast, Trial
from muascc.simulation.error_model import ErrorModel
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.rare_damage import weighted_mean
from muascc.simulation.routes import Route, try_out
from muascc.simulation.seeds import Seeds
from muascc.simulation.send.complexity import TimedTransceiver, count_flops, count_parameters
from muascc.simulation.send.fading import draw_channel, draw_gains, expected_sinrs, has_one_gain
from muascc.simulation.send.inputs import BEST, NamedCodec, read_picture
from muascc.simulation.send.means import (
    ALWAYS,
    AT_CAPACITY,
    MODE,
    POOLED,
    RISK,
    Sent,
    expected_column,
)
from muascc.simulation.send.modes import PacketPlan, capacity_bits, choose_packets, why_no_packets
from muascc.simulation.send.settings import LinkRow, LinkSettings, Setting
from muascc.simulation.transport import SYMBOLS_AT_ONCE, Framed, Unsent, analog_transport
from muascc.system.memory import PICTURE_BYTES_PER_PIXEL
from muascc.tasks.built_in import Mse, MsSsim, find_tasks
from muascc.tasks.metrics import MS_SSIM_DB, PSNR, score_columns
from muascc.tasks.task import Batch, BatchTask, Received

_TOO_LONG = "the codec's shortest stream is longer than the link carries; raise --bandwidth-ratio"
_ALWAYS_SCORED = (MsSsim(), Mse())
# Bytes for each channel use on its way, and for each one of a DJSCC signal that is kept.
# Analog symbols in fast fading take the most on their way, about 140.
_BYTES_PER_USE = 160
_BYTES_PER_KEPT_USE = 8

# A digital codec's bits, or the ratio and the SNR that a DJSCC model sends for.
_RouteKey: TypeAlias = int | Setting


class Sender:
    """It sends the `number`th image, and codes it only once to any budget."""

    def __init__(
        self,
        codec: NamedCodec,
        number: int,
        sample: Sample,
        tasks: Mapping[str, BatchTask],
        settings: LinkSettings,
        device: str,
    ) -> None:
        self._codec = codec
        self._tasks = tasks
        self._settings = settings
        self._device = device
        self._seeds = Seeds(settings.seed, number)
        self._name = sample.name
        self._picture = read_picture(sample)
        self._images = WholeImages([replace(sample, source=self._picture)])
        self._transceiver = codec.transceiver
        if codec.name in BEST and isinstance(codec.transceiver, ByteCodec):
            aimed = type(codec.transceiver.codec)(self._first_metric())
            self._transceiver = replace(codec.transceiver, codec=aimed)
        self._routes: dict[_RouteKey, Route] = {}
        self._timed: dict[_RouteKey, TimedTransceiver] = {}

    def send_all(self, counts_flops: bool) -> list[tuple[list[Sent], Picture]]:
        """`send` at each of its codec's points.

        The middle one is timed. It comes first, so that it finds nothing that others have coded.
        """
        middle = self._codec.middle(self._settings)
        flops = self._count_flops(middle) if counts_flops else {}
        rows, picture = self.send(middle)
        timed = self._timed[self._key(middle)]
        timed_rows = [row | flops | timed.milliseconds for row in rows]
        grid = self._codec.grid(self._settings)
        return [(timed_rows, picture) if point == middle else self.send(point) for point in grid]

    def send(self, setting: Setting) -> tuple[list[Sent], Picture]:
        """A row for each repeat, and the picture that the first one shows."""
        settings = self._settings
        uses = self._channel_uses(setting)
        packets = self._packets(setting)
        transceiver = self._adapted(self._key(setting))
        is_analog = isinstance(transceiver, AnalogTransceiver)
        modulation = ANALOG
        mode: Sent = dict.fromkeys(MODE)
        if packets and not is_analog:
            modulation = packets.block.bits_per_symbol
            mode["modulation"] = QAM_NAMES[modulation]
            mode["code_rate"] = packets.block.k / packets.block.n
            mode["blocklength"] = packets.blocklength

        if isinstance(transceiver, AnalogTransceiver):
            assignments = self._analog_assignments(transceiver, setting)
            interleave = transceiver.model.may_be_spread
        else:
            assignments = [self._digital_assignment(self._route(self._key(setting)), packets)]
            interleave = True

        def channel(user: int, draw: int, repeats: Sequence[int]) -> RadioChannel:
            return draw_channel(
                settings, setting.snr_db, uses, modulation, self._seeds, repeats, interleave
            )

        # Fast fading stores a gain for each symbol, so only a few repeats are held at once.
        at_once = max(1, SYMBOLS_AT_ONCE // max(uses, 1))
        broadcast = Broadcast([assignments], channel, settings.repeats, most_at_once=at_once)
        broadcast.encode_all()
        trials = list(broadcast.send_to(0, shown=1))

        signal = assignments[0].route.signal(0)
        bits = 8 * len(signal) if isinstance(signal, bytes) else None
        at_capacity = self._at_capacity(setting, uses)
        expected = self._expected(broadcast, trials, setting.snr_db, modulation)
        unsent = _TOO_LONG if packets else why_no_packets(settings, uses)
        about_codec = _training_cells(transceiver) | {"parameters": self._parameters(transceiver)}
        rows = [
            {
                "picture": self._name,
                "codec": self._codec.name,
                "snr_db": setting.snr_db,
                **dict(zip(self._tasks, trial.scored.scores, strict=True)),
                "channel_uses": trial.arrival.channel_uses,
                "allowed_channel_uses": uses,
                "bits": bits,
                "bpp": None if bits is None else 3 * bits / self._picture.size,
                "damaged": trial.scored.is_lost if is_analog else trial.arrival.damaged,
                **at_capacity,
                "ms_ssim_form": ms_ssim_form_name(min(trial.queued.size)),
                "unsent_because": None if trial.arrival.channel_uses else unsent,
                "bandwidth_ratio": setting.ratio,
                **mode,
                **expected,
                **about_codec,
            }
            for trial in trials
        ]
        first = trials[0].scored.picture
        assert first is not None
        return rows, to_picture(first[0])

    def _analog_assignments(
        self, transceiver: AnalogTransceiver, setting: Setting
    ) -> list[Assignment]:
        """One for all the repeats, or one for each if the encoder is told its gain."""
        settings = self._settings
        uses = self._channel_uses(setting)
        transport = analog_transport(transceiver.model, has_one_gain(settings))
        # The model's trial at a new size must not be timed.
        transceiver.tried_out(size_of(self._picture))
        key = self._key(setting)
        if transceiver.model.encoder_takes_gains:
            routes = []
            for repeat in range(settings.repeats):
                gain = complex(draw_gains(settings, uses, self._seeds, repeat))
                routes.append(self._new_route(key, replace(transceiver, gain=gain)))
        else:
            routes = [self._route(key)]
        for route in routes:
            symbols = torch.as_tensor(route.signal(0)).numel()
            _check_room(self._codec.name, symbols, uses, self._picture)
        return [Assignment(route, transport) for route in routes]

    def _digital_assignment(self, route: Route, packets: PacketPlan | None) -> Assignment:
        """It has no budget, since the image is fitted to its channel uses by its route."""
        signal = route.signal(0)
        if not (packets and signal):
            return Assignment(route, Unsent)
        transport = partial(Framed, packets.mode, packets.blocklength, shared=False)
        errors = ErrorModel(packets.payload, packets.mode.packet_error_rate, HEADER_BITS)
        return Assignment(route, transport, errors)

    def _at_capacity(self, setting: Setting, uses: int) -> Sent:
        """A digital codec's scores with a channel code that meets the capacity."""
        if self._transceiver.is_analog:
            return dict.fromkeys(AT_CAPACITY)
        bits = capacity_bits(self._settings, uses, setting.snr_db)
        route = self._route(bits)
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
            self._seeds.rare_damage(),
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
        """Of a codec that has networks, and so can be counted."""
        transceiver = self._adapted(self._key(setting))
        if self._parameters(transceiver) is None:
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

    def _packets(self, setting: Setting) -> PacketPlan | None:
        believed_db = self._settings.believed(setting.snr_db)
        return choose_packets(self._settings, self._channel_uses(setting), believed_db)

    def _key(self, setting: Setting) -> _RouteKey:
        """All that the signal depends on."""
        if self._transceiver.is_analog:
            return Setting(setting.ratio, self._settings.believed(setting.snr_db))
        packets = self._packets(setting)
        return packets.bits if packets else 0

    def _adapted(self, key: _RouteKey) -> Transceiver:
        if isinstance(key, Setting):
            models = self._transceiver.at_ratio(key.ratio).at(None, key.snr_db)
            return models.chosen(size_of(self._picture))
        return self._transceiver.at(key, 0)

    def _route(self, key: _RouteKey) -> Route:
        if key not in self._routes:
            self._routes[key] = self._new_route(key, self._adapted(key))
        return self._routes[key]

    def _new_route(self, key: _RouteKey, transceiver: Transceiver) -> Route:
        timed = TimedTransceiver(transceiver, self._device)
        self._timed.setdefault(key, timed)
        return Route(lambda: timed, list(self._tasks.values()), self._images, self._device)

    def _first_metric(self) -> str | Judge:
        task = next(iter(self._tasks.values()))
        if task in _ALWAYS_SCORED:
            return "psnr" if task == Mse() else "ms_ssim"

        def judge(picture: Picture, decoded: Picture) -> float:
            batch = Batch(self._images.samples, to_tensor(picture)[None].clone)
            return task.distortions(Received(to_tensor(decoded)[None]), batch)[0]

        return judge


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


def checked_tasks(given: Sequence[object], samples: Sequence[Sample]) -> dict[str, BatchTask]:
    """By their columns, with MS-SSIM and PSNR. One that cannot score an image says so now."""
    tasks = find_tasks("--metric", [given] if isinstance(given, str) else list(given))
    tasks += [task for task in _ALWAYS_SCORED if task not in tasks]
    columns = score_columns([task.name for task in tasks], [task.metric for task in tasks])
    taken = {"picture", "damaged", RISK, MS_SSIM_DB, *(field.name for field in fields(LinkRow))}
    # One image stands for all that have a label, or a mask, as it does.
    kinds = {(s.label == UNLABELLED, s.mask is None): s for s in reversed(samples)}
    for column, task in zip(columns, tasks, strict=True):
        if task in _ALWAYS_SCORED:
            continue
        if column in taken:
            raise InputError(
                f"--metric has a task named {column!r}, as a column is already; rename it"
            )
        for sample in kinds.values():
            try_out(task, WholeImages([replace(sample, source=read_picture(sample))]))
    return dict(zip(columns, tasks, strict=True))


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
