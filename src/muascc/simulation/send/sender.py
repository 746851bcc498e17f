"""One image through one codec, as a one-user broadcast at each ratio and SNR."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from muascc.arrays import Picture
from muascc.codecs.analog import AnalogTransceiver
from muascc.codecs.digital import ByteCodec
from muascc.codecs.searching import SearchedLadder
from muascc.codecs.trained import training_of
from muascc.codecs.transceiver import Arrival, Transceiver
from muascc.coding.link import QAM_NAMES, Block
from muascc.data.batches import images_per_batch
from muascc.data.pictures import size_of, to_picture
from muascc.data.samples import Sample, WholeImages
from muascc.models.metrics import ms_ssim_form_name
from muascc.models.protocols import Size
from muascc.simulation.broadcast import Broadcast, Trial
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.rare_damage import weighted_mean
from muascc.simulation.routes import try_out
from muascc.simulation.send.choices import Choice, Chooser
from muascc.simulation.send.complexity import count_flops, count_parameters
from muascc.simulation.send.expected_sinrs import expected_sinrs
from muascc.simulation.send.fading import ImageFading
from muascc.simulation.send.inputs import NamedCodec, read_picture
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
from muascc.simulation.send.modes import capacity_bits, why_no_packets
from muascc.simulation.send.settings import LinkSettings, Setting
from muascc.simulation.transport import SYMBOLS_AT_ONCE
from muascc.system.memory import PICTURE_BYTES_PER_PIXEL
from muascc.tasks.metrics import PSNR
from muascc.tasks.task import BatchTask

_TOO_LONG = "the codec's shortest stream is longer than the link carries; raise --bandwidth-ratio"
# Bytes for each channel use on its way, and for each one of a DJSCC signal that is kept.
# Analog symbols in fast fading take the most on their way, about 140.
_BYTES_PER_USE = 160
_BYTES_PER_KEPT_USE = 8


class Sender:
    """It sends one image as a `Chooser` says, and makes a row of each transmission."""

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
        self._chooser = Chooser(
            codec, self._picture, self._images, fading, list(tasks.values()), device
        )

    def send_all(self, counts_flops: bool) -> list[tuple[list[Sent], Picture]]:
        """At each of its codec's points, a row for each repeat, and what the first one shows.

        The middle point is timed. It comes first, so that it finds nothing that others have coded.
        """
        middle = self._codec.middle(self._settings)
        flops = self._count_flops(middle) if counts_flops else {}
        choices = self._chooser.choose(middle)
        rows, picture = self._send(middle, choices)
        milliseconds = choices[0].timer.milliseconds if choices[0].timer else {}
        timed = ([row | flops | milliseconds for row in rows], picture)
        return [
            timed if point == middle else self._send(point, self._chooser.choose(point))
            for point in self._codec.grid(self._settings)
        ]

    def _send(self, setting: Setting, choices: Sequence[Choice]) -> tuple[list[Sent], Picture]:
        uses = self._chooser.channel_uses(setting)

        def channel(user: int, draw: int, repeats: Sequence[int]) -> RadioChannel:
            modulation = choices[draw].modulation
            analog = choices[draw].model
            interleave = analog is None or analog.model.may_be_spread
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
            "parameters": self._parameters(self._chooser.transceiver_at(setting)),
        }
        rows = [
            self._row(setting, choices[trial.number % len(choices)], trial) | common_cells
            for trial in trials
        ]
        first = trials[0].scored.picture
        assert first is not None
        return rows, to_picture(first[0])

    def _row(self, setting: Setting, choice: Choice, trial: Trial) -> Sent:
        """What one transmission gave."""
        settings = self._settings
        uses = self._chooser.channel_uses(setting)
        arrival = trial.arrival
        is_analog = self._codec.transceiver.is_analog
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
            **_mode_cells(choice.block),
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
        return row | _training_cells(choice.model)

    def _at_capacity(self, setting: Setting, uses: int) -> Sent:
        """A digital codec's scores with a channel code that meets the capacity."""
        if self._codec.transceiver.is_analog:
            return dict.fromkeys(AT_CAPACITY)
        route = self._chooser.route_within(capacity_bits(self._settings, uses, setting.snr_db))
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
        transceiver = self._chooser.transceiver_at(setting)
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


def _mode_cells(block: Block | None) -> Sent:
    if block is None:
        return dict.fromkeys(MODE)
    information_bits, coded_bits, bits_per_symbol = block
    return {
        "modulation": QAM_NAMES[bits_per_symbol],
        "code_rate": information_bits / coded_bits,
        "blocklength": coded_bits // bits_per_symbol,
    }


def _training_cells(transceiver: AnalogTransceiver | None) -> Sent:
    """Which model was sent, if muascc trained it."""
    if transceiver is None:
        return {}
    training = training_of(transceiver.model.model)
    if training is None:
        return {}
    is_range = isinstance(training.record.channel["snr_db"], list)
    return {"model": training.name, "train_snr_db": None if is_range else training.snr_db}


def _forget_streams(transceiver: Transceiver) -> None:
    if isinstance(transceiver, ByteCodec) and isinstance(transceiver.codec, SearchedLadder):
        transceiver.codec.forget()
