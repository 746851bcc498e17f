"""One picture through one codec, at each ratio and SNR."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial

import numpy as np
import torch

from muascc.arrays import Picture
from muascc.codecs.digital import ByteCodec
from muascc.codecs.transceiver import Arrival, Silence
from muascc.coding.framing import HEADER_BITS
from muascc.data.samples import UNLABELLED, Sample, WholeImages
from muascc.distortion.analog import RATIO_ROUNDING
from muascc.errors import InputError
from muascc.evaluation.simulation.broadcast import Assignment, Broadcast, Trial
from muascc.evaluation.simulation.error_model import ErrorModel
from muascc.evaluation.simulation.radio_channel import RadioChannel
from muascc.evaluation.simulation.rare_damage import Exposure, weighted_mean
from muascc.evaluation.simulation.rate_control import Budget
from muascc.evaluation.simulation.routes import Route
from muascc.evaluation.simulation.transport import AnalogSymbols, Framed, Transport, Unsent
from muascc.evaluation.single_link.fading import draw_channel, expected_sinrs
from muascc.evaluation.single_link.inputs import (
    BEST,
    NamedCodec,
    read_picture,
)
from muascc.evaluation.single_link.means import ALWAYS, AT_CAPACITY, RISK, Sent, expected_column
from muascc.evaluation.single_link.modes import (
    PacketPlan,
    capacity_bits,
    choose_packets,
    why_no_packets,
)
from muascc.evaluation.single_link.settings import LinkRow, LinkSettings, Setting
from muascc.models.baselines.best import Judge
from muascc.models.metrics import ms_ssim_form_name
from muascc.pictures import size_of, to_picture, to_tensor
from muascc.radio.effective import ANALOG
from muascc.tasks.built_in import Mse, MsSsim, find_tasks
from muascc.tasks.metrics import MS_SSIM_DB, POOLED_PSNR, PSNR, score_columns
from muascc.tasks.task import Batch, BatchTask, Received

_TOO_LONG = "the codec's shortest stream is longer than the link carries; raise --bandwidth-ratio"


class Sender:
    """It codes its picture, the `number`th, only once to any budget."""

    def __init__(
        self,
        codec: NamedCodec,
        number: int,
        sample: Sample,
        tasks: Mapping[str, BatchTask],
        settings: LinkSettings,
    ) -> None:
        self._codec, self._tasks, self._settings = codec, tasks, settings
        self._number, self._name, self._picture = number, sample.name, read_picture(sample)
        self._images = WholeImages([replace(sample, source=self._picture)])
        self._transceiver = codec.transceiver
        if codec.name in BEST and isinstance(own := codec.transceiver, ByteCodec):
            self._transceiver = replace(own, codec=type(own.codec)(self._first_metric()))
        self._routes: dict[tuple[float, ...], Route] = {}

    def send(self, setting: Setting) -> tuple[list[Sent], Picture]:
        """Every repeat, each over a draw of its own, and what the first one shows."""
        settings, picture, analog = self._settings, self._picture, self._codec.transceiver.is_analog
        snr_db, (uses, packets) = setting.snr_db, room_at(settings, setting, picture.size)

        def channel(user: int, repeat: int, pictures: int) -> RadioChannel:
            # Every codec and SNR meets the same fading.
            rng = np.random.default_rng([settings.seed, self._number, repeat])
            modulation = packets.block.bits_per_symbol if packets and not analog else ANALOG
            return draw_channel(settings, snr_db, uses, modulation, rng)

        route = self._route(
            packets.bits if packets else 0, setting.ratio, settings.believed(snr_db)
        )
        bits, bound = None, dict.fromkeys(AT_CAPACITY)
        transport: Transport = Unsent
        if analog:
            _check_room(self._codec.name, torch.as_tensor(route.signal(0)).numel(), uses, picture)
            is_flat = settings.channel in ("awgn", "rayleigh")
            transport = partial(AnalogSymbols, sc_fdma=not is_flat)
        else:
            best = self._route(capacity_bits(settings, uses, snr_db), setting.ratio, snr_db)
            found = dict(
                zip(self._tasks, best.receive(0, Arrival(best.signal(0))).scores, strict=True)
            )
            bound = {key: found[column] for key, column in zip(bound, ALWAYS, strict=True)}
            bits = 8 * len(route.signal(0))
            if packets and bits:
                transport = partial(Framed, packets.mode, packets.blocklength, shared=False)
        unsent = _TOO_LONG if packets else why_no_packets(settings, uses)
        # The picture was fitted to its channel uses above, which leaves rate control no work.
        assignment = Assignment(route, transport, Budget(math.inf, None, float))
        broadcast = Broadcast([[assignment] * settings.repeats], channel, settings.repeats)
        broadcast.encode_all()
        trials = list(broadcast.send_to(0, shown=1))
        expected = self._expected(route, packets if bits else None, snr_db, trials)
        rows = [
            {
                "picture": self._name,
                "codec": self._codec.name,
                "snr_db": snr_db,
                **dict(zip(self._tasks, trial.scored.scores, strict=True)),
                "channel_uses": trial.arrival.channel_uses,
                "allowed_channel_uses": uses,
                "bits": bits,
                "bpp": None if bits is None else 3 * bits / picture.size,
                "damaged": trial.scored.is_lost if analog else trial.arrival.damaged,
                **bound,
                "ms_ssim_form": ms_ssim_form_name(min(trial.size)),
                "unsent_because": None if trial.arrival.channel_uses else unsent,
                "bandwidth_ratio": setting.ratio,
                **expected,
            }
            for trial in trials
        ]
        first = trials[0].scored.picture
        assert first is not None
        return rows, to_picture(first[0])

    def _expected(
        self, route: Route, packets: PacketPlan | None, snr_db: float, trials: Sequence[Trial]
    ) -> Sent:
        """The picture's chance of damage and its expected scores, if it is sent in packets."""
        if packets is None:
            return {}
        sinrs = expected_sinrs(self._settings, snr_db, packets.block.bits_per_symbol)
        errors = ErrorModel(packets.payload, packets.mode.packet_error_rate)
        rng = np.random.default_rng([self._settings.seed, self._number, self._settings.repeats])
        exposure = Exposure(route, 0, errors, errors.rates_at(sinrs), rng, offset=HEADER_BITS)
        damaged = [trial.scored.scores for trial in trials if trial.arrival.damaged]
        strata = exposure.expected_scores(damaged)
        cells = {RISK: exposure.risk}
        for place, (column, task) in enumerate(self._tasks.items()):
            distortion = weighted_mean(strata, place, task.metric.distortion)
            score = task.metric.score(distortion)
            if column == PSNR.column:
                cells[expected_column(str(POOLED_PSNR.column))] = score
                score = weighted_mean(strata, place)
            cells[expected_column(column)] = score
        return cells

    def _route(self, bits: int, ratio: float, snr_db: float) -> Route:
        own = self._transceiver
        if (key := (ratio, snr_db) if own.is_analog else (bits,)) not in self._routes:
            transceiver = own.at_ratio(ratio).at(bits, snr_db)
            self._routes[key] = Route(lambda: transceiver, [*self._tasks.values()], self._images)
        return self._routes[key]

    def _first_metric(self) -> str | Judge:
        task = next(iter(self._tasks.values()))
        if task in (Mse(), MsSsim()):
            return "psnr" if task == Mse() else "ms_ssim"

        def judge(picture: Picture, decoded: Picture) -> float:
            batch = Batch(self._images.samples, to_tensor(picture)[None].clone)
            return task.distortions(Received(to_tensor(decoded)[None]), batch)[0]

        return judge


def room_at(settings: LinkSettings, setting: Setting, values: int) -> tuple[int, PacketPlan | None]:
    """The channel uses of a picture of so many colour values, and its packets."""
    uses = round(setting.ratio * values)
    return uses, choose_packets(settings, uses, settings.believed(setting.snr_db))


def checked_tasks(given: Sequence[object], samples: Sequence[Sample]) -> dict[str, BatchTask]:
    """By their columns, with MS-SSIM and PSNR. One that cannot score a picture says so now."""
    tasks = find_tasks("--metric", [given] if isinstance(given, str) else list(given))
    tasks += [task for task in (MsSsim(), Mse()) if task not in tasks]
    columns = score_columns([task.name for task in tasks], [task.metric for task in tasks])
    taken = {field.name for field in fields(LinkRow)} - set(ALWAYS) | {
        "picture",
        "damaged",
        RISK,
        MS_SSIM_DB,
    }
    if odd := [
        c
        for c, task in zip(columns, tasks, strict=True)
        if c in taken or (c in ALWAYS and task not in (MsSsim(), Mse()))
    ]:
        raise InputError(f"--metric has a task named {odd[0]!r}, as a column is already; rename it")
    own = [task for task in tasks if task not in (MsSsim(), Mse())]
    kinds = {(each.label == UNLABELLED, each.mask is None): each for each in reversed(samples)}
    for sample in kinds.values() if own else ():
        images = WholeImages([replace(sample, source=read_picture(sample))])
        image = images[0][0][None]
        for task in own:
            task.scores(Silence().decode((), size_of(image)), Batch(images.samples, image.clone))
    return dict(zip(columns, tasks, strict=True))


def verdict(row: Sent, tasks: Mapping[str, BatchTask]) -> str:
    labels = {column: task.metric.label for column, task in tasks.items()}
    scores = ", ".join(
        f"{label.name} {label.text(row[column])}" for column, label in labels.items()
    )
    return scores + (", with channel errors" if row["damaged"] else "")


def _check_room(name: str, symbols: int, channel_uses: int, picture: Picture) -> None:
    """A DJSCC model must keep to the channel uses by itself."""
    if symbols > channel_uses * (1 + RATIO_ROUNDING) + 1:
        raise InputError(
            f"{name} sends {symbols:,} symbols where there is room for "
            f"{channel_uses:,}; give --bandwidth-ratio {symbols / picture.size:.6g}"
        )
