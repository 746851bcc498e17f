"""The tasks that a send scores, and the one that its sender aims at."""

from collections.abc import Sequence
from dataclasses import fields, replace

from muascc.arrays import Picture
from muascc.data.pictures import size_of, to_tensor
from muascc.data.samples import UNLABELLED, Sample, WholeImages
from muascc.errors import InputError
from muascc.models.baselines.best import Judge
from muascc.simulation.routes import try_out
from muascc.simulation.send.inputs import read_picture
from muascc.simulation.send.means import TRANSMISSION_COLUMNS
from muascc.simulation.send.settings import LinkRow
from muascc.tasks.built_in import Mse, MsSsim, find_tasks
from muascc.tasks.metrics import MS_SSIM_DB, PSNR, score_columns
from muascc.tasks.task import Batch, BatchTask, Received

_ALWAYS_SCORED = (MsSsim(), Mse())


def checked_tasks(given: Sequence[object], samples: Sequence[Sample]) -> dict[str, BatchTask]:
    """By their columns, with MS-SSIM and PSNR. One that cannot score an image says so now."""
    tasks = find_tasks("--metric", [given] if isinstance(given, str) else list(given))
    tasks += [task for task in _ALWAYS_SCORED if task not in tasks]
    columns = score_columns([task.name for task in tasks], [task.metric for task in tasks])
    taken = {*TRANSMISSION_COLUMNS, MS_SSIM_DB, *(field.name for field in fields(LinkRow))}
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


class SenderTask:
    """The first task that can be scored without the image's label and mask.

    A sender has only the image. If it chose among its streams by the true class, the receiver's
    accuracy would come out too high.
    """

    def __init__(
        self, tasks: Sequence[BatchTask], name: str, picture: Picture, device: str
    ) -> None:
        self.size = size_of(picture)
        self._images = WholeImages([Sample(name, UNLABELLED, picture)])
        self._pixels = to_tensor(picture)[None].to(device)
        self._task = next(filter(self._can_score, tasks))

    def distortion(self, received: Received) -> float:
        """Of what a receiver makes of the image, on the scale on which results are averaged."""
        batch = Batch(self._images.samples, self._pixels.clone)
        (score,) = self._task.scores(self._task.decided(received), batch)
        if self._task.metric == PSNR:
            return -score
        return self._task.metric.distortion(score)

    @property
    def tuning(self) -> str | Judge:
        """The metric that `hevc-best` and `avif-best` are made with."""
        if self._task in _ALWAYS_SCORED:
            return "psnr" if self._task == Mse() else "ms_ssim"
        return lambda picture, decoded: self.distortion(Received(to_tensor(decoded)[None]))

    def _can_score(self, task: BatchTask) -> bool:
        if task in _ALWAYS_SCORED:
            return True
        try:
            try_out(task, self._images)
        except InputError:
            return False
        return True
