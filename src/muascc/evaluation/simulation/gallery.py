"""Pictures as they were sent and received, as PNG files with captions."""

import re
from pathlib import Path, PurePosixPath

from torch import Tensor

from muascc.evaluation.results import ShownPicture
from muascc.evaluation.simulation.sources import Source
from muascc.evaluation.simulation.transmission import Trial
from muascc.pictures import to_picture, write_png

FOLDER = "pictures"


class Gallery:
    """Writes into `out_dir`/pictures/."""

    def __init__(self, out_dir: Path, source: Source) -> None:
        self._out_dir, self._source = out_dir, source
        self._entries: dict[tuple[int, int], ShownPicture] = {}

    def add(self, user: int, task: str, trial: Trial) -> None:
        """Store what `user` received in a trial of the first repeat, if any, and the original."""
        image, (ms_ssim, psnr_db, decision) = trial.number, trial.quality
        if trial.picture is None:
            return
        if (image, -1) not in self._entries:
            self._write(image, -1, "sent", self._source.image(image, "data"), "as sent")
        if decision is None:
            verdict = f"MS-SSIM {ms_ssim:.4f}, PSNR {psnr_db:.1f} dB"
        else:
            verdict = f"decides {self._source.classes[decision]}"
            if self._source.labelled:
                verdict += (
                    " (right)" if decision == self._source.samples[image].label else " (wrong)"
                )
        state = ", with channel errors" if trial.damaged else ""
        caption = f"user {user + 1} ({task}){state}: {verdict}"
        self._write(image, user, f"user{user + 1}", trial.picture, caption)

    def entries(self, images: int) -> list[ShownPicture]:
        """Each form of the first `images`, the original first."""
        return [entry for (image, _), entry in sorted(self._entries.items()) if image < images]

    def _write(self, image: int, user: int, ending: str, picture: Tensor, caption: str) -> None:
        name = self._source.samples[image].name
        stem = re.sub(r"[^\w-]+", "_", PurePosixPath(name).stem)[:40]
        file = f"{FOLDER}/{image:03}-{stem}-{ending}.png"
        write_png(self._out_dir / file, to_picture(picture[0]))
        self._entries[image, user] = ShownPicture(file, f"{name}, {caption}")
