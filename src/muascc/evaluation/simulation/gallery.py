"""Pictures as they were sent and received, as PNG files with captions."""

import re
from pathlib import Path, PurePosixPath

import torch
from torch import Tensor

from muascc.data.pictures import to_picture, write_png
from muascc.evaluation.results import ShownPicture
from muascc.evaluation.simulation.sources import Source
from muascc.simulation.broadcast import Trial

FOLDER = "pictures"
_COLOURS = torch.tensor([[230, 159, 0], [86, 180, 233], [0, 158, 115], [204, 121, 167]]) / 255


class Gallery:
    """Writes into `out_dir`/pictures/."""

    def __init__(self, out_dir: Path) -> None:
        self._out_dir = out_dir
        # By the image's number, its first user, and the user (−1: the original; + ½: its mask).
        self._entries: dict[tuple[int, int, float], ShownPicture] = {}
        self._firsts: dict[tuple[int, str], int] = {}

    def add(self, user: int, task: str, source: Source, trial: Trial) -> None:
        """Store what `user` received in a trial of the first repeat, if any, and the original."""
        image, (scores, decision, picture, mask, _) = trial.number, trial.scored
        if picture is None:
            return
        name = source.images.samples[image].name
        first = self._firsts.setdefault((image, name), user)
        if first == user:
            is_second = sum(number == image for number, _ in self._firsts) > 1
            ending = f"for{user + 1}-sent" if is_second else "sent"
            self._write((image, first, -1), name, ending, source.images[image][0], "as sent")
        if decision is None:
            labels = (scorer.metric.label for scorer in trial.queued.route.tasks)
            pairs = zip(labels, scores, strict=False)
            verdict = ", ".join(f"{label.name} {label.text(score)}" for label, score in pairs)
            verdict = verdict or "not scored"
        else:
            verdict = f"decides {source.class_name(decision)}"
            verdict += "".join(" (right)" if score else " (wrong)" for score in scores)
        state = ", with channel errors" if trial.arrival.damaged else ""
        caption = f"user {user + 1} ({task}){state}: {verdict}"
        self._write((image, first, user), name, f"user{user + 1}", picture[0], caption)
        if mask is not None:
            caption = f"user {user + 1} ({task}): the mask that it finds"
            self._write(
                (image, first, user + 0.5),
                name,
                f"user{user + 1}-mask",
                _masked(picture[0], mask[0]),
                caption,
            )

    def entries(self, images: int) -> list[ShownPicture]:
        """Each form of the first `images`, the original first."""
        return [entry for (image, *_), entry in sorted(self._entries.items()) if image < images]

    def _write(
        self, key: tuple[int, int, float], name: str, ending: str, picture: Tensor, caption: str
    ) -> None:
        stem = re.sub(r"[^\w-]+", "_", PurePosixPath(name).stem)[:40]
        file = f"{FOLDER}/{key[0]:03}-{stem}-{ending}.png"
        write_png(self._out_dir / file, to_picture(picture))
        self._entries[key] = ShownPicture(file, f"{name}, {caption}")


def _masked(picture: Tensor, mask: Tensor) -> Tensor:
    """Each class tinted in a colour, and the background dimmed."""
    colours = _COLOURS[(mask - 1) % len(_COLOURS)].permute(2, 0, 1)
    return torch.where(mask > 0, picture.cpu().lerp(colours, 0.55), picture.cpu() * 0.3)
