"""Scores each "fit" image at several levels, such as qualities or SNRs, and can be resumed."""

import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import torch
from torch import Tensor

from muascc.models.classifier import Classifier
from muascc.models.metrics import ms_ssim
from muascc.models.precision import full_precision
from muascc.training.bench import Bench
from muascc.training.engine.loaders import image_loader, ordered_batches
from muascc.training.engine.progress import progress_bar
from muascc.training.engine.records import read_record, write_record
from muascc.training.engine.stages import CHECKPOINT, Stage

# For each level, each kind of score for each image.
Scores = list[dict[str, list[float]]]
# Given images, their labels, the first one's number and some levels: the scores at those levels.
Scorer = Callable[[Tensor, Tensor, int, Sequence[int]], Scores]

_FILE = "scores.json"
_BATCH_PIXELS = 8 * 256**2
_SAVING_INTERVAL_S = 15


def judge(
    pictures: Tensor, images: Tensor, labels: Tensor, classifiers: Mapping[str, Classifier]
) -> dict[str, list[float]]:
    """Each picture's 1 − MS-SSIM as "data", and under each classifier's name whether it errs."""
    scores = {"data": 1 - ms_ssim(pictures.expand_as(images), images).clamp(max=1)}
    for name, classifier in classifiers.items():
        scores[name] = (classifier(pictures).argmax(dim=1) != labels).float()
    return {name: values.tolist() for name, values in scores.items()}


@torch.no_grad()
@full_precision()
def score_images(
    bench: Bench,
    folder: Path,
    scorer: Scorer,
    levels: int,
    subset: int | None = None,
    main_levels: Callable[[Scores], Sequence[int]] = lambda scores: (),
) -> dict[str, float]:
    """Store in a stage's `folder` the scores of the first `subset` images at every level.

    The other images are scored only at `main_levels`, which may look at those first scores.

    Returns:
        The stage's summary.
    """
    images, device = bench.data.dataset("fit"), bench.runtime.device
    first = min(subset or len(images), len(images))
    size = min(64, max(1, _BATCH_PIXELS // bench.data.image_size**2))
    progress = folder / CHECKPOINT
    saved = read_record(progress) if progress.exists() else {}
    done, scores = saved.get("done", 0), saved.get("scores", [{} for _ in range(levels)])
    saved_at = time.monotonic()
    name = folder.name.rpartition("-")[0]
    with progress_bar(name, len(images), done, bench.runtime.progress) as bar:
        for start, stop in ((0, first), (first, len(images))):
            chosen = range(levels) if start == 0 else main_levels(_first(scores, first))
            numbers = range(start, stop if chosen else start)
            batches = [numbers[b.start : b.stop] for b in ordered_batches(len(numbers), size)]
            batches = [batch for batch in batches if batch.start >= done]
            loader = image_loader(images, batches, bench.data.num_workers)
            for batch, (pictures, labels) in zip(batches, loader, strict=True):
                found = scorer(pictures.to(device), labels.to(device), batch.start, chosen)
                for level, kinds in zip(chosen, found, strict=True):
                    for kind, values in kinds.items():
                        scores[level].setdefault(kind, []).extend(values)
                bar.update(len(batch))
                if time.monotonic() - saved_at >= _SAVING_INTERVAL_S:
                    write_record(progress, {"done": batch.stop, "scores": scores})
                    saved_at = time.monotonic()
    write_record(folder / _FILE, {"scores": scores})
    return {"pictures": float(sum(len(level["data"]) for level in scores))}


def stored_scores(bench: Bench, stage: Stage) -> Scores:
    """What `score_images` stored for a finished stage."""
    return read_record(bench.store.folder(stage) / _FILE)["scores"]


def _first(scores: Scores, count: int) -> Scores:
    return [{kind: values[:count] for kind, values in level.items()} for level in scores]
