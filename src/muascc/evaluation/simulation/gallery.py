"""Pictures as they were sent and received, as PNG files with captions."""

import io
import re
from pathlib import Path, PurePosixPath

from PIL import Image
from torch import Tensor

from muascc import atomic
from muascc.evaluation.simulation.sources import Source
from muascc.evaluation.simulation.transmission import Trial
from muascc.models.metrics import displayable

FOLDER = "pictures"


class Gallery:
    """Writes into `out_dir`/pictures/."""

    def __init__(self, out_dir: Path, source: Source) -> None:
        self._out_dir, self._source = out_dir, source
        self._entries: dict[tuple[int, int], dict[str, str]] = {}

    def add(self, user: int, task: str, trial: Trial, picture: Tensor) -> None:
        """Store what `user` received in a trial of the first repeat, and the original."""
        image, scores = trial.number, trial.scores
        if (image, -1) not in self._entries:
            self._write(image, -1, "sent", self._source.image(image, "data"), "as sent")
        if task == "data":
            verdict = f"MS-SSIM {scores['ms_ssim']:.4f}, PSNR {scores['psnr_db']:.1f} dB"
        else:
            verdict = f"decides {self._source.classes[int(scores['decision'])]}"
            if self._source.labelled:
                right = scores["decision"] == self._source.samples[image].label
                verdict += " (right)" if right else " (wrong)"
        state = ", with channel errors" if scores["damaged"] else ""
        caption = f"user {user + 1} ({task}){state}: {verdict}"
        self._write(image, user, f"user{user + 1}", picture, caption)

    def entries(self, images: int) -> list[dict[str, str]]:
        """The `file` and `caption` of each form of the first `images`, original first."""
        return [entry for (image, _), entry in sorted(self._entries.items()) if image < images]

    def _write(self, image: int, user: int, ending: str, picture: Tensor, caption: str) -> None:
        name = self._source.samples[image].name
        stem = re.sub(r"[^\w-]+", "_", PurePosixPath(name).stem)[:40]
        file = f"{FOLDER}/{image:03}-{stem}-{ending}.png"
        pixels = (displayable(picture[0]) * 255).round().byte().permute(1, 2, 0).cpu().numpy()
        buffer = io.BytesIO()
        Image.fromarray(pixels).save(buffer, "PNG")
        atomic.write_bytes(self._out_dir / file, buffer.getvalue())
        self._entries[image, user] = {"file": file, "caption": f"{name}, {caption}"}
