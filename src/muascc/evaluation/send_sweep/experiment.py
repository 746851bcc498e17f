"""`muascc-send`: a sweep of one-user broadcasts, over images, codecs, ratios and SNRs."""

import hashlib
import logging
import os
import traceback
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import groupby, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from joblib import cpu_count
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from muascc.arrays import Picture
from muascc.data import outputs
from muascc.data.batches import images_per_batch
from muascc.data.images import read_image
from muascc.data.pictures import png_of, size_of
from muascc.data.samples import samples_digest
from muascc.errors import InputError, StorageError
from muascc.evaluation.send_sweep.deliveries import Delivery, read_deliveries, write_deliveries
from muascc.evaluation.send_sweep.views import write_views
from muascc.evaluation.store.send_folder import SendRecord, write_send_record
from muascc.evaluation.store.sweep_folder import FIGURES
from muascc.models.metrics import ms_ssim_form_name
from muascc.models.precision import choose_device, full_precision
from muascc.simulation.send.inputs import (
    check_ratios,
    folder_word,
    named_codecs,
    read_picture,
    readable_samples,
)
from muascc.simulation.send.means import Sent, mean_row
from muascc.simulation.send.modes import (
    PacketPlan,
)
from muascc.simulation.send.sender import Sender, checked_tasks, room_at, verdict
from muascc.simulation.send.settings import LinkRow, LinkSettings, Setting
from muascc.simulation.transport import SYMBOLS_AT_ONCE
from muascc.storage import atomic
from muascc.storage.digests import run_key, score_key
from muascc.storage.made_by import made_now
from muascc.storage.paths import user_path
from muascc.storage.run_folder import Resume, RunFolder
from muascc.storage.sheets import write_sheet
from muascc.system.memory import (
    PICTURE_BYTES_PER_PIXEL,
    available_bytes,
    check_memory,
    out_of_memory_refused,
)
from muascc.system.workers import side_by_side
from muascc.tasks.built_in import user_code_in
from muascc.validation import Whole

RESULTS, EACH, PICTURES, UNFINISHED = "results.csv", "pictures.csv", "pictures", "unfinished"
# The report shows so many pictures, at the middle ratio and SNR.
_SHOWN = 3
_RESUME_OPTION = "--resume (in Python, resume=True)"
# Bytes for each channel use on its way, and for each one of a DJSCC signal that is kept.
# Analog symbols in fast fading take the most on their way, about 140.
_BYTES_PER_USE = 160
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
        resume: also go on from the parts that user-defined code has done.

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
        resume: bool = False,
    ) -> None:
        given = [pictures] if isinstance(pictures, str | os.PathLike) else pictures
        self._settings, self._folder = settings, out_dir
        self._jobs = None if jobs is None else Whole(1, 4096).check("--jobs", jobs)
        self._codecs = named_codecs(codecs, settings.device)
        self._device = str(choose_device("--device", settings.device))
        self._samples = readable_samples(given, out_dir, settings.masks)
        self.failures: dict[str, str] = {}
        self.digests: list[str] = []
        self.shown: dict[str, list[tuple[Path, str]]] = {}
        self._modes: dict[tuple[str, Setting], PacketPlan] = {}
        self._held: dict[Part, list[Delivery]] = {}
        self._errors: list[Exception] = []
        self._sizes: list[int] = []
        self._tasks = checked_tasks(settings.metric, self._samples)
        self._unfinished: RunFolder | None = None
        self._inspect_pictures()
        self._parts = self._list_parts(resume or "auto")

    def missing_parts(self) -> list[Part]:
        """Those that no earlier run of the same work has finished."""
        return [part for part in self._parts if not part.is_done()]

    @torch.no_grad()
    @full_precision()
    def send(self, parts: Sequence[Part]) -> None:
        """Do some of the work. A codec that fails is noted, and if all do, the error is raised."""
        most_jobs = self._jobs_that_fit(parts)
        for wanted_jobs, group in groupby(sorted(parts, key=self._jobs_for), self._jobs_for):
            jobs = min(wanted_jobs, most_jobs)
            # With the largest pictures first, the workers end together.
            listed = sorted(group, key=lambda part: -self._sizes[part.picture])
            with closing(side_by_side(self._attempt, listed, jobs, _use_one_thread)) as done:
                for part, found in tqdm(done, "sending", len(listed), leave=False):
                    if isinstance(found, str):
                        self._give_up(self._codecs[part.codec].name, found)
                    elif found:
                        self._held[part] = found

    @contextmanager
    def writing(self) -> Iterator[RunFolder | None]:
        """Hold the folder. Once all is written, the files in unfinished/ are no longer needed."""
        if self._folder is None or self._unfinished is None:
            yield None
            return
        with RunFolder(self._folder, outputs.SEND) as folder:
            with self._unfinished:
                yield folder
            if not self.failures:
                self._tidy_up(self._unfinished.path)

    def run(self, folder: RunFolder | None) -> list[LinkRow]:
        """A row for each codec that did not fail, each form of MS-SSIM, ratio and SNR.

        Args:
            folder: the one that `writing` gave.
        """
        missing = self.missing_parts()
        done = len(self._parts) - len(missing)
        if done:
            log.info("going on from %d of %d parts, which are done", done, len(self._parts))
        self.send(missing)
        sent, views = self._gathered(folder)
        metrics = {column: task.metric for column, task in self._tasks.items()}
        means = [
            mean_row(rows, metrics, self._modes.get((form, setting)), codec.encoder)
            for codec in self._codecs
            for (name, form, setting), rows in sent.items()
            if name == codec.name
        ]
        if folder is not None:
            self._write_views(folder.path, views)
            write_sheet(folder.path / EACH, [row for rows in sent.values() for row in rows])
            write_sheet(folder.path / RESULTS, [row.cells() for row in means])
            self._write_record(folder.path, means[0])
        return means

    def _tidy_up(self, unfinished: Path) -> None:
        for part in self._parts:
            if part.file is not None:
                part.file.unlink(missing_ok=True)
        with suppress(OSError):
            atomic.remove_drafts(unfinished)
            # While another run's parts are there, it needs the record to resume.
            if not any(unfinished.glob("*.zip")):
                for bookkeeping in unfinished.glob(".muascc-*"):
                    bookkeeping.unlink()
                unfinished.rmdir()

    def _jobs_that_fit(self, parts: Sequence[Part]) -> int:
        """How many workers the memory holds. A picture that is too large for one is refused."""
        if not parts:
            return 1
        largest = max((part.picture for part in parts), key=self._sizes.__getitem__)
        values = self._sizes[largest]
        pixels = values // 3
        uses = [setting.ratio * values for setting in self._settings.grid]
        # The repeats of a small image go in batches.
        repeats = self._settings.repeats
        pixels_at_once = pixels * min(repeats, images_per_batch((pixels, 1), self._device))
        uses_at_once = max(*uses, min(repeats * max(uses), SYMBOLS_AT_ONCE))
        needed = PICTURE_BYTES_PER_PIXEL * pixels_at_once + _BYTES_PER_USE * uses_at_once
        # Each setting keeps its signal, and the picture as it was received.
        needed += _BYTES_PER_KEPT_USE * sum(uses) + values * len(uses)
        work = f"{self._samples[largest].name}: sending {pixels / 1e6:.1f} megapixels"
        check_memory(needed, work, _MORE_MEMORY)
        return max(1, int(available_bytes() // needed))

    def _device_for(self, part: Part) -> str:
        """A conventional codec and its scores stay on the CPU, where every core can share them."""
        return "cpu" if self._codecs[part.codec].is_conventional else self._device

    def _jobs_for(self, part: Part) -> int:
        """How many processes may share parts like this one."""
        codec = self._codecs[part.codec]
        is_named = all(isinstance(task, str) for task in self._settings.metric)
        # A forked worker cannot use a GPU, and any network may want the one that is in use.
        gpu_is_in_use = self._device != "cpu" or torch.cuda.is_initialized()
        has_network = not codec.is_conventional or user_code_in(self._tasks.values())
        if gpu_is_in_use and has_network:
            return 1
        return self._jobs or (cpu_count() if codec.is_ours and is_named else 1)

    def _inspect_pictures(self) -> None:
        """Note each picture's size, digest and modes, and refuse a ratio that cannot be sent."""
        settings = self._settings
        for sample in self._samples:
            picture = read_picture(sample)
            self._sizes.append(picture.size)
            self.digests.append(hashlib.sha256(picture.tobytes()).hexdigest())
            form = ms_ssim_form_name(min(picture.shape[:2]))
            for setting in settings.grid:
                _, packets = room_at(settings, setting, picture.size)
                if packets:
                    self._modes.setdefault((form, setting), packets)
            for codec in self._codecs:
                check_ratios(codec, settings.ratios, size_of(picture))

    def _list_parts(self, resume: Resume) -> list[Part]:
        numbers = list(product(range(len(self._samples)), range(len(self._codecs))))
        if self._folder is None:
            return [Part(picture, codec, None) for picture, codec in numbers]
        user_tasks = user_code_in(self._tasks.values())
        user_codecs = [codec.name for codec in self._codecs if codec.is_user_defined]
        link = repr(vars(self._settings) | {"metric": None})
        tasks = [[column, task.state()] for column, task in self._tasks.items()]
        key = score_key(link, tasks)
        self._unfinished = RunFolder(
            self._folder / UNFINISHED, (), key, user_codecs + user_tasks, resume, _RESUME_OPTION
        )
        parts = []
        for number, place in numbers:
            sample = self._samples[number]
            codec = self._codecs[place]
            run = self._unfinished.key if user_tasks or codec.is_user_defined else key
            picture = [number, sample.name, sample.label, samples_digest([sample])]
            name = run_key(run, picture, codec.name, codec.encoder, codec.weights)
            parts.append(Part(number, place, self._unfinished.path / f"{name[:16]}.zip"))
        return parts

    def _attempt(self, part: Part) -> list[Delivery] | str:
        """What is not kept in a file; or the cause of a failure."""
        codec, sample = self._codecs[part.codec], self._samples[part.picture]
        if codec.name in self.failures:
            return []
        device = self._device_for(part)
        try:
            with out_of_memory_refused("it", _MORE_MEMORY):
                sender = Sender(codec, part.picture, sample, self._tasks, self._settings, device)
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

    def _gathered(self, folder: RunFolder | None) -> tuple[_Rows, dict[int, dict[str, Picture]]]:
        """The rows, and the pictures for the report. It writes every received picture."""
        settings, sent = self._settings, defaultdict[tuple[str, str, Setting], list[Sent]](list)
        middle, views = settings.middle, defaultdict[int, dict[str, Picture]](dict)
        if folder is not None:
            folder.make_room()
        for part in self._parts:
            if (codec := self._codecs[part.codec].name) in self.failures:
                continue
            found = self._held[part] if part.file is None else read_deliveries(part.file)
            if found is None:
                raise StorageError(f"{part.file} has gone; run the command again")
            for setting, (rows, png) in zip(settings.grid, found, strict=True):
                sent[codec, rows[0]["ms_ssim_form"], setting] += rows
                if folder is None:
                    continue
                ratio = f"_ratio{setting.ratio:.6g}" if len(settings.ratios) > 1 else ""
                place = f"{folder_word(codec)}{ratio}_{setting.snr_db:.12g}dB"
                path = folder.path / PICTURES / place / f"{rows[0]['picture']}.png"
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
    resume: bool = False,
) -> list[LinkRow]:
    """A row for each codec, ratio and SNR.

    Args:
        pictures: files and folders; none stands for the built-in photographs. A file that cannot
            be sent is refused before the work starts.
        codecs: names as for `muascc-send --codec`, or your own codecs or DJSCC models. One that
            fails is named and left out, and if all do, the error is raised.
        out_dir: gets results.csv, pictures.csv, and the pictures as they were first received. A
            call that was cut short goes on from what it had done there.
        jobs: processes. None is one for each core, but leaves your own codecs, and tasks that are
            given as objects, to this process.
        resume: go on even from what user-defined codecs and tasks had done.
    """
    folder = None if out_dir is None else user_path(out_dir)
    experiment = Experiment(pictures, codecs, settings or LinkSettings(), folder, jobs, resume)
    with experiment.writing() as run_folder:
        return experiment.run(run_folder)
