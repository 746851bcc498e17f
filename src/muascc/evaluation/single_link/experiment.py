"""`muascc-send`: a broadcast to one user, with each codec at each SNR.

Unlike a plan's simulation, it takes the safe mode that carries most, gives each picture packets of
its own, shows a lost one as plain grey, and draws its noise by the picture and the repeat.
"""

import hashlib
import logging
import os
import traceback
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import fields
from functools import partial
from itertools import product, starmap
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from muascc import outputs
from muascc.arrays import Picture
from muascc.codecs.transceiver import Arrival, Silence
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
from muascc.evaluation.single_link.means import ALWAYS, AT_CAPACITY, Sent, mean_row
from muascc.evaluation.single_link.modes import (
    PacketPlan,
    capacity_bits,
    choose_packets,
    why_no_packets,
)
from muascc.evaluation.single_link.settings import LinkRow, LinkSettings
from muascc.evaluation.single_link.views import write_views
from muascc.evaluation.store.sweep_folder import FIGURES
from muascc.models.metrics import ms_ssim_form_name
from muascc.models.precision import full_precision
from muascc.pictures import size_of, to_picture, write_png
from muascc.radio.effective import ANALOG
from muascc.storage.ownership import Owner, owning
from muascc.storage.paths import user_path
from muascc.storage.sheets import write_sheet
from muascc.tasks.built_in import Mse, MsSsim, find_tasks
from muascc.tasks.metrics import MS_SSIM_DB, score_columns
from muascc.tasks.task import Batch, BatchTask

RESULTS, EACH, PICTURES = "results.csv", "pictures.csv", "pictures"
# The report shows so many pictures, at the middle ratio and SNR.
_SHOWN = 3
_TOO_LONG = "the codec's shortest stream is longer than the link carries; raise --bandwidth-ratio"

log = logging.getLogger(__name__)


class _Setting(NamedTuple):
    ratio: float
    snr_db: float


class Experiment:
    """Codecs and pictures, both found and checked before anything is written.

    Attributes:
        failures: by a codec's name, what stopped it. The others go on.
        digests: of each picture's pixels, by which a known set of pictures is told.
        shown: for a few pictures, files with captions: the original, and each codec's.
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
        self.digests: list[str] = []
        self.shown: dict[str, list[tuple[Path, str]]] = {}
        self._sent: dict[tuple[str, str, _Setting], list[Sent]] = defaultdict(list)
        self._modes: dict[tuple[str, _Setting], PacketPlan] = {}
        self._grid = list(starmap(_Setting, product(settings.ratios, settings.snr_db)))
        self._tasks = _checked_tasks(settings.metric, next(iter(self._files.items())), not given)

    @torch.no_grad()
    @full_precision()
    def run(self) -> list[LinkRow]:
        """A row for each codec that did not fail, each form of MS-SSIM, ratio and SNR."""
        folder = self._folder
        with nullcontext() if folder is None else owning(folder, outputs.REPORTED) as owner:
            total = len(self._files) * len(self._codecs) * len(self._grid)
            with tqdm(total=total, desc="sending", leave=False) as bar:
                for number, (name, path) in enumerate(self._files.items()):
                    self._send_all(number, name, read_picture(path, self._built_in), owner, bar)
            metrics = {column: task.metric for column, task in self._tasks.items()}
            means = [
                mean_row(sent, metrics, self._modes.get((form, setting)), codec.encoder)
                for codec in self._codecs
                for (name, form, setting), sent in self._sent.items()
                if name == codec.name and name not in self.failures
            ]
            if folder is not None:
                each = [row for rows in self._sent.values() for row in rows]
                write_sheet(folder / EACH, each)
                write_sheet(folder / RESULTS, [row.cells() for row in means])
        return means

    def _send_all(
        self, number: int, name: str, picture: Picture, owner: Owner | None, bar: tqdm
    ) -> None:
        settings, form = self._settings, ms_ssim_form_name(min(picture.shape[:2]))
        self.digests.append(hashlib.sha256(picture.tobytes()).hexdigest())
        senders = [
            _Sender(codec, (number, name), picture, self._tasks, settings) for codec in self._codecs
        ]
        middle, delivered = _Setting(*map(median_high, (settings.ratios, settings.snr_db))), {}
        for setting in self._grid:
            uses = round(setting.ratio * picture.size)
            if packets := choose_packets(settings, uses, settings.believed(setting.snr_db)):
                self._modes.setdefault((form, setting), packets)
            for codec, sender in zip(self._codecs, senders, strict=True):
                bar.update()
                if codec.name in self.failures:
                    continue
                try:
                    rows, first = sender.send(setting, uses, packets)
                except Exception as error:
                    self._give_up(codec.name, name, error)
                    continue
                self._sent[codec.name, form, setting] += rows
                if setting == middle:
                    delivered[f"{codec.name}: {_verdict(rows[0], self._tasks)}"] = first
                if owner is not None:
                    owner.make_room()
                    ratio = f"_ratio{setting.ratio:.6g}" if len(settings.ratios) > 1 else ""
                    place = f"{folder_word(codec.name)}{ratio}_{setting.snr_db:.12g}dB"
                    write_png(owner.folder / PICTURES / place / f"{name}.png", first)
        if owner is not None and number < _SHOWN and delivered:
            title = f"{name} at {middle.snr_db:g} dB and a ratio of {middle.ratio:.4g}"
            self.shown[title] = write_views(owner.folder / FIGURES, number, picture, delivered)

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
    """A row for each codec, ratio and SNR.

    Args:
        pictures: files and folders; none stands for the built-in photographs. A file that is no
            picture is named and skipped.
        codecs: names as for `muascc-send --codec`, or your own codecs or DJSCC models. One that
            fails is named and left out, and if all do, the error is raised.
        out_dir: gets results.csv, pictures.csv, and the pictures as they were first received.
    """
    folder = None if out_dir is None else user_path(out_dir)
    return Experiment(pictures, codecs, settings or LinkSettings(), folder).run()


class _Sender:
    """One picture through one codec, which codes it only once to any budget."""

    def __init__(
        self,
        codec: NamedCodec,
        identity: tuple[int, str],
        picture: Picture,
        tasks: Mapping[str, BatchTask],
        settings: LinkSettings,
    ) -> None:
        self._codec, self._picture, self._tasks, self._settings = codec, picture, tasks, settings
        self._number, self._name = identity
        self._images = WholeImages([Sample(self._name, UNLABELLED, picture)])
        self._routes: dict[tuple[float, ...], Route] = {}

    def send(
        self, setting: _Setting, uses: int, packets: PacketPlan | None
    ) -> tuple[list[Sent], Picture]:
        """Every repeat, each over a draw of its own, and what the first one shows."""
        settings, picture, analog = self._settings, self._picture, self._codec.transceiver.is_analog
        snr_db = setting.snr_db

        def channel(user: int, repeat: int, pictures: int) -> RadioChannel:
            # Every codec and SNR meets the same fading.
            rng = np.random.default_rng([settings.seed, self._number, repeat])
            gains = 10 ** (snr_db / 20) * draw_gains(settings, uses, rng)[None, :, None, None]
            modulation = packets.block.bits_per_symbol if packets and not analog else ANALOG
            return RadioChannel(user, gains, rng, modulations=[modulation])

        route = self._route(packets.bits if packets else 0, settings.believed(snr_db))
        signal, bits, bound = route.signal(0), None, dict.fromkeys(AT_CAPACITY)
        transport: Transport = Unsent
        if analog:
            _check_room(self._codec.name, torch.as_tensor(signal).numel(), uses, picture)
            transport = AnalogSymbols
        else:
            best, bits = self._route(capacity_bits(settings, uses, snr_db), snr_db), 8 * len(signal)
            found = dict(
                zip(self._tasks, best.receive(0, Arrival(best.signal(0))).scores, strict=True)
            )
            bound = {key: found[column] for key, column in zip(bound, ALWAYS, strict=True)}
            if packets and bits:
                transport = partial(Framed, packets.mode, packets.blocklength, shared=False)
        unsent = _TOO_LONG if packets else why_no_packets(settings, uses)
        assignments = [[Assignment(route, transport)] * settings.repeats]
        trials = list(Broadcast(assignments, channel, True, settings.repeats).send_to(0, shown=1))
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
                "damaged": trial.arrival.damaged and not analog,
                **bound,
                "ms_ssim_form": ms_ssim_form_name(min(trial.size)),
                "unsent_because": None if trial.arrival.channel_uses else unsent,
                "bandwidth_ratio": setting.ratio,
            }
            for trial in trials
        ]
        first = trials[0].scored.picture
        assert first is not None
        return rows, to_picture(first[0])

    def _route(self, bits: int, snr_db: float) -> Route:
        own = self._codec.transceiver
        if (key := (snr_db,) if own.is_analog else (bits,)) not in self._routes:
            transceiver = own.at(bits, snr_db)
            self._routes[key] = Route(lambda: transceiver, [*self._tasks.values()], self._images)
        return self._routes[key]


def _checked_tasks(
    given: Sequence[object], first: tuple[str, Path], built_in: bool
) -> dict[str, BatchTask]:
    """By their columns, with MS-SSIM and PSNR. One that cannot score a picture says so now."""
    tasks = find_tasks("--metric", [given] if isinstance(given, str) else list(given))
    tasks += [task for task in (MsSsim(), Mse()) if task not in tasks]
    columns = score_columns([task.name for task in tasks], [task.metric for task in tasks])
    taken = {field.name for field in fields(LinkRow)} - set(ALWAYS) | {
        "picture",
        "damaged",
        MS_SSIM_DB,
    }
    if odd := [
        c
        for c, task in zip(columns, tasks, strict=True)
        if c in taken or (c in ALWAYS and task not in (MsSsim(), Mse()))
    ]:
        raise InputError(f"--metric has a task named {odd[0]!r}, as a column is already; rename it")
    if own := [task for task in tasks if task not in (MsSsim(), Mse())]:
        images = WholeImages([Sample(first[0], UNLABELLED, read_picture(first[1], built_in))])
        image = images[0][0][None]
        for task in own:
            task.scores(Silence().decode((), size_of(image)), Batch(images.samples, image.clone))
    return dict(zip(columns, tasks, strict=True))


def _verdict(row: Sent, tasks: Mapping[str, BatchTask]) -> str:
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
