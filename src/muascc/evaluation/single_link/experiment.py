"""`muascc-send`: a broadcast to one user, with each codec at each SNR.

Unlike a plan's simulation, it takes the safe mode that carries most, gives each picture packets of
its own, shows one of which nothing arrives as plain grey, and draws its noise by the picture and
the repeat.
"""

import hashlib
import logging
import os
import traceback
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, nullcontext, suppress
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from joblib import cpu_count
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from muascc import checks, outputs
from muascc.arrays import Picture
from muascc.data.images import read_image
from muascc.data.samples import samples_digest
from muascc.errors import InputError, StorageError
from muascc.evaluation.code_identity import code_digest
from muascc.evaluation.single_link.deliveries import Delivery, read_deliveries, write_deliveries
from muascc.evaluation.single_link.inputs import (
    check_ratios,
    folder_word,
    named_codecs,
    read_picture,
    readable_samples,
)
from muascc.evaluation.single_link.means import Sent, mean_row
from muascc.evaluation.single_link.modes import (
    PacketPlan,
)
from muascc.evaluation.single_link.sender import Sender, checked_tasks, room_at, verdict
from muascc.evaluation.single_link.settings import LinkRow, LinkSettings, Setting
from muascc.evaluation.single_link.views import write_views
from muascc.evaluation.store.send_folder import SendRecord, write_send_record
from muascc.evaluation.store.sweep_folder import FIGURES
from muascc.measuring.resuming import short_digest
from muascc.memory import (
    PICTURE_BYTES_PER_PIXEL,
    available_bytes,
    check_memory,
    out_of_memory_refused,
)
from muascc.models.metrics import ms_ssim_form_name
from muascc.models.precision import choose_device, full_precision
from muascc.pictures import png_of, size_of
from muascc.storage import atomic
from muascc.storage.made_by import made_now
from muascc.storage.ownership import Owner, owning
from muascc.storage.paths import user_path
from muascc.storage.sheets import write_sheet
from muascc.tasks.task import OwnTask
from muascc.workers import side_by_side

RESULTS, EACH, PICTURES, UNFINISHED = "results.csv", "pictures.csv", "pictures", "unfinished"
# The report shows so many pictures, at the middle ratio and SNR.
_SHOWN = 3
# Bytes for each channel use on its way, and for each one of a DJSCC signal that is kept.
_BYTES_PER_USE = 60
_BYTES_PER_KEPT_USE = 8
_MORE_MEMORY = "reduce the picture, or use a larger machine"

# By codec, form of MS-SSIM and setting.
_Rows = dict[tuple[str, str, Setting], list[Sent]]

log = logging.getLogger(__name__)


class Part(NamedTuple):
    """One picture through one codec, by their numbers, and the file that keeps the outcome."""

    picture: int
    codec: int
    file: Path | None

    def is_done(self) -> bool:
        return self.file is not None and read_deliveries(self.file) is not None


class Experiment:
    """Codecs and pictures, both found and checked before anything is written.

    Args:
        jobs: processes. None is one for each core, but leaves your own codecs, and tasks that are
            given as objects, to this process.

    Attributes:
        failures: by a codec's name, what stopped it. The others go on.
        digests: of each picture's pixels, by which a known set of pictures is told.
        shown: for a few pictures, files with captions: the original, and each codec's.
    """

    @out_of_memory_refused("reading the pictures", _MORE_MEMORY)
    @full_precision()
    def __init__(
        self,
        pictures: Sequence[str | os.PathLike[str]],
        codecs: Sequence[object],
        settings: LinkSettings,
        out_dir: Path | None,
        jobs: int | None = None,
    ) -> None:
        given = [pictures] if isinstance(pictures, str | os.PathLike) else pictures
        self._settings, self._folder = settings, out_dir
        self._jobs = None if jobs is None else checks.whole_number("--jobs", jobs, 1, 4096)
        self._codecs = named_codecs(codecs, settings.device)
        self._samples = readable_samples(given, out_dir)
        self.failures: dict[str, str] = {}
        self.digests: list[str] = []
        self.shown: dict[str, list[tuple[Path, str]]] = {}
        self._modes: dict[tuple[str, Setting], PacketPlan] = {}
        self._held: dict[Part, list[Delivery]] = {}
        self._errors: list[Exception] = []
        self._sizes: list[int] = []
        self._tasks = checked_tasks(settings.metric, self._samples)
        self._parts = list(self._each_part())

    def missing_parts(self) -> list[Part]:
        """Those that no earlier run of the same work has finished."""
        return [part for part in self._parts if not part.is_done()]

    @torch.no_grad()
    @full_precision()
    def send(self, parts: Sequence[Part]) -> None:
        """Do some of the work. A codec that fails is noted, and if all do, the error is raised."""
        most_jobs = self._jobs_that_fit(parts)
        on_cpu = choose_device("--device", self._settings.device).type == "cpu"
        is_named = all(isinstance(task, str) for task in self._settings.metric)
        for is_ours, own in groupby(sorted(parts, key=self._is_ours), self._is_ours):
            jobs = self._jobs or (cpu_count() if is_ours and is_named else 1)
            jobs = min(jobs, most_jobs)
            # A process that has used a GPU cannot be forked.
            jobs = jobs if on_cpu and not torch.cuda.is_initialized() else 1
            # With the largest pictures first, the workers end together.
            listed = sorted(own, key=lambda part: -self._sizes[part.picture])
            with closing(side_by_side(self._attempt, listed, jobs, _use_one_thread)) as done:
                for part, found in tqdm(done, "sending", len(listed), leave=False):
                    if isinstance(found, str):
                        self._give_up(self._codecs[part.codec].name, found)
                    elif found:
                        self._held[part] = found

    def run(self) -> list[LinkRow]:
        """A row for each codec that did not fail, each form of MS-SSIM, ratio and SNR."""
        folder = self._folder
        with nullcontext() if folder is None else owning(folder, outputs.REPORTED) as owner:
            if kept := len(self._parts) - len(missing := self.missing_parts()):
                log.info("going on from %d of %d parts, which are done", kept, len(self._parts))
            self.send(missing)
            sent, views = self._gathered(owner)
            metrics = {column: task.metric for column, task in self._tasks.items()}
            means = [
                mean_row(rows, metrics, self._modes.get((form, setting)), codec.encoder)
                for codec in self._codecs
                for (name, form, setting), rows in sent.items()
                if name == codec.name
            ]
            if folder is not None:
                self._write_views(folder, views)
                write_sheet(folder / EACH, [row for rows in sent.values() for row in rows])
                write_sheet(folder / RESULTS, [row.cells() for row in means])
                self._write_record(folder, means[0])
        return means

    def tidy_up(self) -> None:
        """Once all is written, so that only a run that failed or was cut short is gone on from."""
        if self._folder is None or self.failures:
            return
        for file in filter(None, (part.file for part in self._parts)):
            file.unlink(missing_ok=True)
        with suppress(OSError):
            atomic.remove_drafts(self._folder / UNFINISHED)
            (self._folder / UNFINISHED).rmdir()

    def _jobs_that_fit(self, parts: Sequence[Part]) -> int:
        """How many workers the memory holds. A picture that is too large for one is refused."""
        if not parts:
            return 1
        largest = max((part.picture for part in parts), key=self._sizes.__getitem__)
        values = self._sizes[largest]
        pixels = values // 3
        uses = [setting.ratio * values for setting in self._settings.grid]
        needed = PICTURE_BYTES_PER_PIXEL * pixels + _BYTES_PER_USE * max(uses)
        # Each setting keeps its signal, and the picture as it was received.
        needed += _BYTES_PER_KEPT_USE * sum(uses) + values * len(uses)
        work = f"{self._samples[largest].name}: sending {pixels / 1e6:.1f} megapixels"
        check_memory(needed, work, _MORE_MEMORY)
        return max(1, int(available_bytes() // needed))

    def _is_ours(self, part: Part) -> bool:
        return self._codecs[part.codec].is_ours

    def _each_part(self) -> Iterator[Part]:
        settings = self._settings
        own = [task.task for task in self._tasks.values() if isinstance(task, OwnTask)]
        tasks = [*self._tasks, code_digest(own) if self._folder else None]
        work = version("muascc"), vars(settings) | {"metric": None}, tasks
        for number, sample in enumerate(self._samples):
            picture = read_picture(sample)
            self._sizes.append(picture.size)
            self.digests.append(hashlib.sha256(picture.tobytes()).hexdigest())
            for setting in settings.grid:
                if packets := room_at(settings, setting, picture.size)[1]:
                    self._modes.setdefault(
                        (ms_ssim_form_name(min(picture.shape[:2])), setting), packets
                    )
            known = number, sample.label, samples_digest([sample])
            for place, codec in enumerate(self._codecs):
                check_ratios(codec, settings.ratios, size_of(picture))
                name = short_digest(work, known, codec.name, codec.encoder, codec.identity)
                yield Part(
                    number, place, self._folder and self._folder / UNFINISHED / f"{name}.zip"
                )

    def _attempt(self, part: Part) -> list[Delivery] | str:
        """What is not kept in a file; or the cause of a failure."""
        codec, sample = self._codecs[part.codec], self._samples[part.picture]
        if codec.name in self.failures:
            return []
        try:
            with out_of_memory_refused("it", _MORE_MEMORY):
                sender = Sender(codec, part.picture, sample, self._tasks, self._settings)
                found = [
                    Delivery(rows, png_of(first) if part.file else b"")
                    for rows, first in map(sender.send, self._settings.grid)
                ]
        except Exception as error:
            cause = str(error)
            if not isinstance(error, InputError):
                last = traceback.extract_tb(error.__traceback__)[-1]
                cause = f"{error!r} at {last.filename}, line {last.lineno}"
            self._errors.append(error)
            return f"{codec.name} failed on {sample.name}: {cause}"
        if part.file is None:
            return found
        write_deliveries(part.file, found)
        return []

    def _give_up(self, codec: str, cause: str) -> None:
        """Leave a codec out, as a mean over fewer pictures could not be compared with the rest."""
        if codec in self.failures:
            return
        self.failures[codec] = cause
        if len(self.failures) < len(self._codecs):
            log.warning("%s", cause)
        elif self._errors and not isinstance(self._errors[-1], InputError):
            raise self._errors[-1]
        else:
            raise InputError("\n".join(self.failures.values()))

    def _gathered(self, owner: Owner | None) -> tuple[_Rows, dict[int, dict[str, Picture]]]:
        """The rows, and the pictures for the report. It writes every received picture."""
        settings, sent = self._settings, defaultdict[tuple[str, str, Setting], list[Sent]](list)
        middle, views = settings.middle, defaultdict[int, dict[str, Picture]](dict)
        if owner is not None:
            owner.make_room()
        for part in self._parts:
            if (codec := self._codecs[part.codec].name) in self.failures:
                continue
            found = self._held[part] if part.file is None else read_deliveries(part.file)
            if found is None:
                raise StorageError(f"{part.file} has gone; run the command again")
            for setting, (rows, png) in zip(settings.grid, found, strict=True):
                sent[codec, rows[0]["ms_ssim_form"], setting] += rows
                if owner is None:
                    continue
                ratio = f"_ratio{setting.ratio:.6g}" if len(settings.ratios) > 1 else ""
                place = f"{folder_word(codec)}{ratio}_{setting.snr_db:.12g}dB"
                path = owner.folder / PICTURES / place / f"{rows[0]['picture']}.png"
                atomic.write_bytes(path, png)
                if setting == middle and part.picture < _SHOWN:
                    caption = f"{codec}: {verdict(rows[0], self._tasks)}"
                    views[part.picture][caption] = np.array(read_image(path))
        return sent, views

    def _write_record(self, folder: Path, row: LinkRow) -> None:
        channel, is_matched = self._settings.channel, self._settings.is_matched
        write_send_record(
            folder, SendRecord(made_now(), channel, is_matched, row.metrics, self.digests)
        )

    def _write_views(self, folder: Path, views: Mapping[int, Mapping[str, Picture]]) -> None:
        middle = self._settings.middle
        for number, delivered in views.items():
            sample = self._samples[number]
            title = f"{sample.name} at {middle.snr_db:g} dB and a ratio of {middle.ratio:.4g}"
            self.shown[title] = write_views(
                folder / FIGURES, number, read_picture(sample), delivered
            )


def _use_one_thread() -> None:
    torch.set_num_threads(1)
    threadpool_limits(1, "blas")  # NumPy's products, which read the variable only at import.
    os.environ["OMP_NUM_THREADS"] = "1"  # The LDPC decoder reads it.


def send_pictures(
    pictures: Sequence[str | os.PathLike[str]],
    codecs: Sequence[object] = ("learned",),
    settings: LinkSettings | None = None,
    out_dir: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
) -> list[LinkRow]:
    """A row for each codec, ratio and SNR.

    Args:
        pictures: files and folders; none stands for the built-in photographs. A file that is no
            picture is named and skipped.
        codecs: names as for `muascc-send --codec`, or your own codecs or DJSCC models. One that
            fails is named and left out, and if all do, the error is raised.
        out_dir: gets results.csv, pictures.csv, and the pictures as they were first received. A
            call that was cut short goes on from what it had done there.
        jobs: processes. None is one for each core, but leaves your own codecs, and tasks that are
            given as objects, to this process.
    """
    folder = None if out_dir is None else user_path(out_dir)
    experiment = Experiment(pictures, codecs, settings or LinkSettings(), folder, jobs)
    with nullcontext() if folder is None else owning(folder, outputs.REPORTED):
        rows = experiment.run()
        experiment.tidy_up()
    return rows
