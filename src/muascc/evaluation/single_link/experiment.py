"""`muascc-send`: a broadcast to one user, with each codec at each SNR.

Unlike a plan's simulation, it takes the safe mode that carries most, gives each picture packets of
its own, shows a lost one as plain grey, and draws its noise by the picture and the repeat.
"""

import logging
import os
import traceback
from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from muascc import outputs
from muascc.arrays import Picture
from muascc.codecs.transceiver import Arrival
from muascc.coding.link import QAM_NAMES
from muascc.data.samples import UNLABELLED, Sample, WholeImages
from muascc.distortion.analog import RATIO_ROUNDING
from muascc.errors import InputError
from muascc.evaluation.simulation.broadcast import Assignment, Broadcast, Route
from muascc.evaluation.simulation.radio_channel import RadioChannel
from muascc.evaluation.simulation.transport import AnalogSymbols, Framed, Transport, Unsent
from muascc.evaluation.single_link.fading import draw_gains
from muascc.evaluation.single_link.inputs import (
    NamedCodec,
    folder_word,
    named_codecs,
    read_picture,
    readable_files,
)
from muascc.evaluation.single_link.modes import (
    PacketPlan,
    capacity_bits,
    choose_packets,
    why_no_packets,
)
from muascc.evaluation.single_link.settings import LinkRow, LinkSettings
from muascc.models.metrics import ms_ssim_form_name
from muascc.models.precision import full_precision
from muascc.pictures import to_picture, write_png
from muascc.radio.effective import ANALOG
from muascc.storage.ownership import Owner, owning
from muascc.storage.paths import user_path
from muascc.storage.sheets import write_sheet
from muascc.tasks.built_in import Mse, MsSsim

RESULTS, EACH, PICTURES = "results.csv", "pictures.csv", "pictures"
_TOO_LONG = "the codec's shortest stream is longer than the link carries; raise --bandwidth-ratio"

log = logging.getLogger(__name__)


# One picture sent once, as a row of pictures.csv.
_Sent = dict[str, Any]
_TASKS = (MsSsim(), Mse())
_COLUMNS = [str(task.metric.column) for task in _TASKS]
_AT_CAPACITY = [f"capacity_{column}" for column in _COLUMNS]


class Experiment:
    """Codecs and pictures, both found and checked before anything is written.

    Attributes:
        failures: by a codec's name, what stopped it. The others go on.
    """

    @full_precision()
    def __init__(
        self,
        pictures: Sequence[str | os.PathLike[str]],
        codecs: Sequence[object],
        settings: LinkSettings,
        out_dir: Path | None,
    ) -> None:
        given = [pictures] if isinstance(pictures, str | os.PathLike) else pictures
        self._settings, self._folder, self._built_in = settings, out_dir, not given
        self._codecs = named_codecs(codecs, settings.device)
        self._files = readable_files(given, out_dir)
        self.failures: dict[str, str] = {}
        self._sent: dict[tuple[str, str, float], list[_Sent]] = defaultdict(list)
        self._modes: dict[tuple[str, float], PacketPlan] = {}

    @torch.no_grad()
    @full_precision()
    def run(self) -> list[LinkRow]:
        """A row for each codec that did not fail, each form of MS-SSIM and each SNR."""
        folder = self._folder
        with nullcontext() if folder is None else owning(folder, outputs.REPORTED) as owner:
            total = len(self._files) * len(self._codecs) * len(self._settings.snr_db)
            with tqdm(total=total, desc="sending", leave=False) as bar:
                for number, (name, path) in enumerate(self._files.items()):
                    self._send_all(number, name, read_picture(path, self._built_in), owner, bar)
            means = [
                _mean(sent, self._modes.get((form, snr_db)), codec.encoder)
                for codec in self._codecs
                for (name, form, snr_db), sent in self._sent.items()
                if name == codec.name and name not in self.failures
            ]
            if folder is not None:
                each = [row for rows in self._sent.values() for row in rows]
                write_sheet(folder / EACH, each)
                write_sheet(folder / RESULTS, [vars(row) for row in means])
        return means

    def _send_all(
        self, number: int, name: str, picture: Picture, owner: Owner | None, bar: tqdm
    ) -> None:
        settings, form = self._settings, ms_ssim_form_name(min(picture.shape[:2]))
        uses = round(settings.bandwidth_ratio * picture.size)
        for snr_db in settings.snr_db:
            if packets := choose_packets(settings, uses, snr_db):
                self._modes.setdefault((form, snr_db), packets)
            for codec in self._codecs:
                bar.update()
                if codec.name in self.failures:
                    continue
                try:
                    rows, first = _send(codec, (number, name), picture, uses, snr_db, settings)
                except Exception as error:
                    self._give_up(codec.name, name, error)
                    continue
                self._sent[codec.name, form, snr_db] += rows
                if owner is not None:
                    owner.make_room()
                    place = f"{folder_word(codec.name)}_{snr_db:.12g}dB"
                    write_png(owner.folder / PICTURES / place / f"{name}.png", first)

    def _give_up(self, codec: str, picture: str, error: Exception) -> None:
        """Leave a codec out, as a mean over fewer pictures could not be compared with the rest."""
        cause = str(error)
        if not isinstance(error, InputError):
            last = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"{error!r} at {last.filename}, line {last.lineno}"
        self.failures[codec] = f"{codec} failed on {picture}: {cause}"
        if len(self.failures) < len(self._codecs):
            log.warning("%s", self.failures[codec])
        elif isinstance(error, InputError):
            raise InputError("\n".join(self.failures.values())) from error
        else:
            raise error


def send_pictures(
    pictures: Sequence[str | os.PathLike[str]],
    codecs: Sequence[object] = ("learned",),
    settings: LinkSettings | None = None,
    out_dir: str | os.PathLike[str] | None = None,
) -> list[LinkRow]:
    """A row for each codec and SNR.

    Args:
        pictures: files and folders; none stands for the built-in photographs. A file that is no
            picture is named and skipped.
        codecs: names as for `muascc-send --codec`, or your own codecs or DJSCC models. One that
            fails is named and left out, and if all do, the error is raised.
        out_dir: gets results.csv, pictures.csv, and the pictures as they were first received.
    """
    folder = None if out_dir is None else user_path(out_dir)
    return Experiment(pictures, codecs, settings or LinkSettings(), folder).run()


def _send(
    codec: NamedCodec,
    identity: tuple[int, str],
    picture: Picture,
    uses: int,
    snr_db: float,
    settings: LinkSettings,
) -> tuple[list[_Sent], Picture]:
    """Every repeat of one picture, each over a draw of its own, and what the first one shows."""
    images = WholeImages([Sample(identity[1], UNLABELLED, picture)])
    packets, analog = choose_packets(settings, uses, snr_db), codec.transceiver.is_analog

    def route_at(bits: int) -> Route:
        transceiver = codec.transceiver.at(bits, snr_db)
        return Route(lambda: transceiver, _TASKS, images)

    def channel(user: int, repeat: int, pictures: int) -> RadioChannel:
        # Every codec and SNR meets the same fading.
        rng = np.random.default_rng([settings.seed, identity[0], repeat])
        gains = 10 ** (snr_db / 20) * draw_gains(settings, rng)[None, :, None, None]
        modulation = packets.block.bits_per_symbol if packets and not analog else ANALOG
        return RadioChannel(user, gains, rng, modulations=[modulation])

    route, bound = route_at(packets.bits if packets else 0), dict.fromkeys(_AT_CAPACITY)
    signal, bits = route.signal(0), None
    transport: Transport = Unsent
    if analog:
        _check_room(codec.name, torch.as_tensor(signal).numel(), uses, picture)
        transport = AnalogSymbols
    else:
        best, bits = route_at(capacity_bits(settings, uses, snr_db)), 8 * len(signal)
        bound = dict(zip(bound, best.receive(0, Arrival(best.signal(0))).scores, strict=True))
        if packets and bits:
            transport = partial(Framed, packets.mode, packets.blocklength, shared=False)
    unsent = _TOO_LONG if packets else why_no_packets(settings, uses)
    assignments = [[Assignment(route, transport)] * settings.repeats]
    trials = list(Broadcast(assignments, channel, True, settings.repeats).send_to(0, shown=1))
    rows = [
        {
            "picture": identity[1],
            "codec": codec.name,
            "snr_db": snr_db,
            **dict(zip(_COLUMNS, trial.scored.scores, strict=True)),
            "channel_uses": trial.arrival.channel_uses,
            "allowed_channel_uses": uses,
            "bits": bits,
            "bpp": None if bits is None else 3 * bits / picture.size,
            "damaged": trial.arrival.damaged and not analog,
            **bound,
            "ms_ssim_form": ms_ssim_form_name(min(trial.size)),
            "unsent_because": None if trial.arrival.channel_uses else unsent,
        }
        for trial in trials
    ]
    first = trials[0].scored.picture
    assert first is not None
    return rows, to_picture(first[0])


def _check_room(name: str, symbols: int, channel_uses: int, picture: Picture) -> None:
    """A DJSCC model must keep to the channel uses by itself."""
    if symbols > channel_uses * (1 + RATIO_ROUNDING) + 1:
        raise InputError(
            f"{name} sends {symbols:,} symbols where there is room for "
            f"{channel_uses:,}; give --bandwidth-ratio {symbols / picture.size:.6g}"
        )


def _mean(sent: Sequence[_Sent], mode: PacketPlan | None, encoder: str | None) -> LinkRow:
    names = [*_COLUMNS, "channel_uses", "allowed_channel_uses"]
    digital = sent[0]["bits"] is not None
    names += ["bits", "bpp", *_AT_CAPACITY] if digital else []
    mode = mode if digital else None
    causes = sorted({row["unsent_because"] for row in sent} - {None})
    means: dict[str, Any] = {name: fmean(row[name] for row in sent) for name in names}
    return LinkRow(
        modulation=QAM_NAMES[mode.block.bits_per_symbol] if mode else None,
        code_rate=mode.block.k / mode.block.n if mode else None,
        blocklength=mode.blocklength if mode else None,
        damaged_share=fmean(row["damaged"] for row in sent) if digital else None,
        unsent_share=fmean(not row["channel_uses"] for row in sent) if digital else None,
        pictures=len({row["picture"] for row in sent}),
        encoder=encoder,
        unsent_because="; and ".join(causes) or None,
        **{name: sent[0][name] for name in ("codec", "snr_db", "ms_ssim_form")},
        **means,
    )
