"""`muascc-send`: a sweep of one-user broadcasts, over images, codecs, ratios and SNRs."""

import logging
import math
import os
import traceback
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain, groupby, product
from pathlib import Path

import torch
from joblib import cpu_count
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from muascc.data import outputs
from muascc.data.images import read_image
from muascc.data.pictures import png_of
from muascc.data.samples import samples_digest
from muascc.errors import InputError, StorageError
from muascc.evaluation.send_sweep.parts import (
    Delivery,
    Part,
    read_deliveries,
    remove_parts,
    write_deliveries,
)
from muascc.evaluation.send_sweep.views import received_file, verdict, write_views
from muascc.evaluation.store.send_folder import SendRecord, write_send_record
from muascc.evaluation.store.sweep_folder import FIGURES
from muascc.models.metrics import ms_ssim_form_name
from muascc.models.precision import choose_device, full_precision
from muascc.simulation.seeds import Seeds
from muascc.simulation.send.fading import ImageFading
from muascc.simulation.send.inputs import (
    InputImage,
    check_layering,
    check_ratios,
    checked_images,
    fixed_ratios,
    named_codecs,
    read_picture,
)
from muascc.simulation.send.means import COMPLEXITY, IF_LOST, Sent, mean_row
from muascc.simulation.send.sender import Sender, bytes_to_send
from muascc.simulation.send.settings import USUAL_RATIO, LinkRow, LinkSettings
from muascc.simulation.send.tasks import checked_tasks
from muascc.storage import atomic
from muascc.storage.digests import run_key, score_key
from muascc.storage.made_by import made_now
from muascc.storage.paths import user_path
from muascc.storage.run_folder import Resume, RunFolder
from muascc.storage.sheets import write_sheet
from muascc.system.memory import available_bytes, check_memory, out_of_memory_refused
from muascc.system.workers import side_by_side
from muascc.tasks.built_in import user_code_in
from muascc.validation import Whole

RESULTS = "results.csv"
# The report shows so many pictures, at the middle ratio and SNR.
_SHOWN = 3
_RESUME_OPTION = "--resume (in Python, resume=True)"
_MORE_MEMORY = "reduce the picture, or use a larger machine"

log = logging.getLogger(__name__)


class Experiment:
    """Codecs and pictures, both found and checked before anything is written.

    Args:
        jobs: processes. None is one for each core, but leaves your own codecs, and tasks that are
            given as objects, to this process.
        resume: also go on from the parts that user-defined code has done.

    Attributes:
        settings: the given ones, with their bandwidth ratios stated.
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
        device = choose_device("--device", settings.device)
        self.settings = settings
        self._folder = out_dir
        self._device = str(device)
        self._jobs = None if jobs is None else Whole(1, 4096).check("--jobs", jobs)
        self._codecs = named_codecs(codecs, settings, device)
        self._images = checked_images(given, out_dir, settings.masks)
        self._tasks = checked_tasks(settings.metric, [image.sample for image in self._images])
        for name in settings.unused:
            if getattr(settings, name) != getattr(LinkSettings, name):
                log.warning("--%s is ignored, as the channel is no TDL", name.replace("_", "-"))
        if settings.bandwidth_ratio is None:
            self._take_fixed_ratios()
        for codec, image in product(self._codecs, self._images):
            check_ratios(codec, self.settings.ratios, image.size)
        check_layering(self._codecs, self._images, self.settings)
        self._counted = _images_of_median_size(self._images)
        self._places = _places_in_rows(self._images)
        self.failures: dict[str, str] = {}
        self.digests = [image.digest for image in self._images]
        self.shown: dict[str, list[tuple[Path, str]]] = {}
        self._held: dict[Part, list[Delivery]] = {}
        self._last_error: Exception | None = None
        self._unfinished: RunFolder | None = None
        self._parts = self._list_parts(resume or "auto")

    def missing_parts(self) -> list[Part]:
        """Those that no earlier run of the same work has finished."""
        return [part for part in self._parts if not part.is_done()]

    @torch.no_grad()
    @full_precision()
    def send(self, parts: Sequence[Part]) -> None:
        """Do some of the work. A codec that fails is noted, and if all do, the error is raised."""
        if not parts:
            return
        # With the largest images first, the workers end together.
        parts = sorted(parts, key=lambda part: -math.prod(self._images[part.image].size))
        most_jobs = self._jobs_that_fit(self._images[parts[0].image])
        for jobs, group in groupby(sorted(parts, key=self._jobs_for), self._jobs_for):
            listed = list(group)
            done = side_by_side(self._attempt, listed, min(jobs, most_jobs), _use_one_thread)
            with closing(done):
                for part, outcome in tqdm(done, "sending", len(listed), leave=False):
                    if isinstance(outcome, str):
                        self._give_up(self._codecs[part.codec].name, outcome)
                    else:
                        self._held[part] = outcome

    @contextmanager
    def writing(self) -> Iterator[RunFolder | None]:
        """Hold the folder. Once all is written, the files in unfinished/ are no longer needed."""
        if self._folder is None or self._unfinished is None:
            yield None
            return
        with RunFolder(self._folder, outputs.RUN) as folder:
            with self._unfinished:
                yield folder
            if not self.failures:
                remove_parts(self._parts, self._unfinished.path)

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
        if folder is not None:
            folder.make_room()
        sent = self._gather()
        metrics = {column: task.metric for column, task in self._tasks.items()}
        means = [
            mean_row(rows, metrics, codec.encoder)
            for codec in self._codecs
            for rows in sent
            if rows[0]["codec"] == codec.name
        ]
        if folder is not None:
            left_out = (*COMPLEXITY, IF_LOST)
            transmissions = [
                {column: cell for column, cell in row.items() if column not in left_out}
                for row in chain.from_iterable(sent)
            ]
            write_sheet(folder.path / "pictures.csv", transmissions)
            write_sheet(folder.path / RESULTS, [row.cells() for row in means])
            link = self.settings
            record = SendRecord(
                made_now(), link.channel, link.is_matched, means[0].metrics, self.digests
            )
            write_send_record(folder.path, record)
        return means

    def _take_fixed_ratios(self) -> None:
        """Send each DJSCC model of a fixed ratio at that ratio, and its rivals at all of those."""
        sizes = {image.size for image in self._images}
        if any(codec.is_user_defined and codec.transceiver.is_analog for codec in self._codecs):
            # Finding a ratio runs the model, so an image that is too large is refused first.
            self._jobs_that_fit(max(self._images, key=lambda image: math.prod(image.size)))
        for place, codec in enumerate(self._codecs):
            ratios = fixed_ratios(codec, sizes, self.settings)
            self._codecs[place] = codec._replace(ratios=ratios)
            if ratios:
                listed = ", ".join(f"{ratio:.6g}" for ratio in ratios)
                log.info("the bandwidth ratio is that of %s: %s", codec.name, listed)
        all_ratios = [ratio for codec in self._codecs for ratio in codec.ratios]
        self.settings = replace(self.settings, bandwidth_ratio=all_ratios or USUAL_RATIO)

    def _jobs_that_fit(self, largest: InputImage) -> int:
        """How many workers the memory holds. An image that is too large for one is refused."""
        needed = bytes_to_send(largest.size, self.settings, self._device)
        work = f"{largest.sample.name}: sending {math.prod(largest.size) / 1e6:.1f} megapixels"
        check_memory(needed, work, _MORE_MEMORY)
        return max(1, int(available_bytes() // needed))

    def _jobs_for(self, part: Part) -> int:
        """How many processes may share parts like this one."""
        codec = self._codecs[part.codec]
        is_named = all(isinstance(task, str) for task in self.settings.metric)
        # A forked worker cannot use a GPU, and any network may want the one that is in use.
        gpu_is_in_use = self._device != "cpu" or torch.cuda.is_initialized()
        has_network = not codec.is_conventional or user_code_in(self._tasks.values())
        if gpu_is_in_use and has_network:
            return 1
        return self._jobs or (cpu_count() if is_named and not codec.is_user_defined else 1)

    def _list_parts(self, resume: Resume) -> list[Part]:
        numbers = list(product(range(len(self._images)), range(len(self._codecs))))
        if self._folder is None:
            return [Part(image, codec, None) for image, codec in numbers]
        user_tasks = user_code_in(self._tasks.values())
        user_codecs = [codec.name for codec in self._codecs if codec.is_user_defined]
        link = repr(vars(self.settings) | {"metric": None})
        tasks = [[column, task.state()] for column, task in self._tasks.items()]
        key = score_key(link, tasks)
        self._unfinished = RunFolder(
            self._folder / "unfinished", (), key, user_codecs + user_tasks, resume, _RESUME_OPTION
        )
        parts = []
        for number, place in numbers:
            sample = self._images[number].sample
            codec = self._codecs[place]
            run = self._unfinished.key if user_tasks or codec.is_user_defined else key
            picture = [number, sample.name, sample.label, samples_digest([sample])]
            if number in self._counted:
                picture.append("with FLOPs")
            if self.settings.fades_slowly:
                picture.append(self._places[number])
            name = run_key(run, picture, codec.name, codec.encoder, codec.settings, *codec.ratios)
            parts.append(Part(number, place, self._unfinished.path / f"{name[:16]}.zip"))
        return parts

    def _attempt(self, part: Part) -> list[Delivery] | str:
        """What is not kept in a file; or the cause of a failure."""
        codec = self._codecs[part.codec]
        sample = self._images[part.image].sample
        if codec.name in self.failures:
            return []
        # A conventional codec and its scores stay on the CPU, where every core can share them.
        device = "cpu" if codec.is_conventional else self._device
        seeds = Seeds(self.settings.seed, part.image)
        fading = ImageFading(self.settings, seeds, *self._places[part.image])
        try:
            with out_of_memory_refused("it", _MORE_MEMORY):
                sender = Sender(codec, sample, fading, self._tasks, device)
                deliveries = [
                    Delivery(rows, png_of(first) if part.file else b"")
                    for rows, first in sender.send_all(counts_flops=part.image in self._counted)
                ]
        except Exception as error:
            cause = str(error)
            if not isinstance(error, InputError):
                last = traceback.extract_tb(error.__traceback__)[-1]
                cause = f"{error!r} at {last.filename}, line {last.lineno}"
            self._last_error = error
            return f"{codec.name} failed on {sample.name}: {cause}"
        if part.file is None:
            return deliveries
        write_deliveries(part.file, deliveries)
        return []

    def _give_up(self, codec: str, cause: str) -> None:
        """Leave a codec out, as a mean over fewer pictures could not be compared with the rest."""
        if codec in self.failures:
            return
        self.failures[codec] = cause
        if len(self.failures) < len(self._codecs):
            log.warning("%s", cause)
        elif self._last_error and not isinstance(self._last_error, InputError):
            raise self._last_error
        else:
            raise InputError("\n".join(self.failures.values()))

    def _gather(self) -> list[list[Sent]]:
        """The rows of each codec, form of MS-SSIM and setting. It writes the received images."""
        settings = self.settings
        sent: dict[Hashable, list[Sent]] = defaultdict(list)
        for number, parts in groupby(self._parts, lambda part: part.image):
            views = {}
            for part in parts:
                codec = self._codecs[part.codec].name
                grid = self._codecs[part.codec].grid(settings)
                if codec in self.failures:
                    continue
                deliveries = self._held[part] if part.file is None else read_deliveries(part.file)
                if deliveries is None:
                    raise StorageError(f"{part.file} has gone; run the command again")
                for setting, (rows, png) in zip(grid, deliveries, strict=True):
                    sent[codec, rows[0]["ms_ssim_form"], setting] += rows
                    if self._folder is None:
                        continue
                    path = self._folder / received_file(rows[0], len(settings.ratios) > 1)
                    atomic.write_bytes(path, png)
                    if setting == settings.middle and number < _SHOWN:
                        views[f"{codec}: {verdict(rows[0], self._tasks)}"] = read_image(path)
            if views and self._folder is not None:
                sample = self._images[number].sample
                ratio, snr_db = settings.middle
                title = f"{sample.name} at {snr_db:g} dB and a ratio of {ratio:.4g}"
                original = read_picture(sample)
                self.shown[title] = write_views(self._folder / FIGURES, number, original, views)
        return list(sent.values())


def _images_of_median_size(images: Sequence[InputImage]) -> set[int]:
    """The numbers of those whose FLOPs are counted: one for each form of MS-SSIM."""
    medians = set()
    for numbers in _by_form(images):
        by_size = sorted(numbers, key=lambda number: math.prod(images[number].size))
        medians.add(by_size[len(numbers) // 2])
    return medians


def _places_in_rows(images: Sequence[InputImage]) -> dict[int, tuple[int, int]]:
    """By an image's number, its place among those that it is averaged with, and their count."""
    return {
        number: (place, len(numbers))
        for numbers in _by_form(images)
        for place, number in enumerate(numbers)
    }


def _by_form(images: Sequence[InputImage]) -> list[list[int]]:
    """The numbers of the images that have each form of MS-SSIM, and so share rows of means."""
    by_form = defaultdict(list)
    for number, image in enumerate(images):
        by_form[ms_ssim_form_name(min(image.size))].append(number)
    return list(by_form.values())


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
