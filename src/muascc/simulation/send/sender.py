"""One image through one codec, as a one-user broadcast at each ratio and SNR."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial

from muascc.arrays import Picture
from muascc.codecs.digital import ByteCodec
from muascc.codecs.transceiver import Arrival
from muascc.coding.framing import HEADER_BITS
from muascc.coding.link import QAM_NAMES
from muascc.data.batches import images_per_batch
from muascc.data.pictures import to_picture, to_tensor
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
from muascc.simulation.send.fading import draw_channel, expected_sinrs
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
from muascc.simulation.transport import SYMBOLS_AT_ONCE, AnalogSymbols, Framed, Unsent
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
        self._routes: dict[tuple[float, ...], Route] = {}

    def send(self, setting: Setting) -> tuple[list[Sent], Picture]:
        """A row for each repeat, and the picture that the first one shows."""
        settings = self._settings
        uses = round(setting.ratio * self._picture.size)
        packets = choose_packets(settings, uses, settings.believed(setting.snr_db))
        is_analog = self._transceiver.is_analog
        modulation = ANALOG
        mode: Sent = dict.fromkeys(MODE)
        if packets and not is_analog:
            modulation = packets.block.bits_per_symbol
            mode["modulation"] = QAM_NAMES[modulation]
            mode["code_rate"] = packets.block.k / packets.block.n
            mode["blocklength"] = packets.blocklength

        def channel(user: int, draw: int, repeats: Sequence[int]) -> RadioChannel:
            return draw_channel(settings, setting.snr_db, uses, modulation, self._seeds, repeats)

        assignment = self._assignment(setting, uses, packets)
        # Fast fading stores a gain for each symbol, so only a few repeats are held at once.
        at_once = max(1, SYMBOLS_AT_ONCE // max(uses, 1))
        broadcast = Broadcast([[assignment]], channel, settings.repeats, most_at_once=at_once)
        broadcast.encode_all()
        trials = list(broadcast.send_to(0, shown=1))

        signal = assignment.route.signal(0)
        bits = 8 * len(signal) if isinstance(signal, bytes) else None
        at_capacity = self._at_capacity(setting, uses)
        expected = self._expected(broadcast, trials, setting.snr_db, modulation)
        unsent = _TOO_LONG if packets else why_no_packets(settings, uses)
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
            }
            for trial in trials
        ]
        first = trials[0].scored.picture
        assert first is not None
        return rows, to_picture(first[0])

    def _assignment(self, setting: Setting, uses: int, packets: PacketPlan | None) -> Assignment:
        """It has no budget, since the image is fitted to its channel uses by its route."""
        believed_db = self._settings.believed(setting.snr_db)
        route = self._route(packets.bits if packets else 0, setting.ratio, believed_db)
        signal = route.signal(0)
        if not isinstance(signal, bytes):
            _check_room(self._codec.name, signal.numel(), uses, self._picture)
            is_flat = self._settings.channel in ("awgn", "rayleigh")
            return Assignment(route, partial(AnalogSymbols, sc_fdma=not is_flat))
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
        route = self._route(bits, setting.ratio, setting.snr_db)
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

    def _route(self, bits: int, ratio: float, snr_db: float) -> Route:
        key = (ratio, snr_db) if self._transceiver.is_analog else (bits,)
        if key not in self._routes:
            transceiver = self._transceiver.at_ratio(ratio).at(bits, snr_db)
            tasks = list(self._tasks.values())
            self._routes[key] = Route(lambda: transceiver, tasks, self._images, self._device)
        return self._routes[key]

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


def _check_room(name: str, symbols: int, channel_uses: int, picture: Picture) -> None:
    """A DJSCC model must keep to the channel uses by itself."""
    if symbols > channel_uses * (1 + RATIO_ROUNDING) + 1:
        raise InputError(
            f"{name} sends {symbols:,} symbols where there is room for "
            f"{channel_uses:,}; give --bandwidth-ratio {symbols / picture.size:.6g}"
        )
