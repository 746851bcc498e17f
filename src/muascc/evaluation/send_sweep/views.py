"""The images that a send delivers: their files, and views of them beside their originals."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import uniform_filter

from muascc.arrays import Picture
from muascc.data.pictures import write_png
from muascc.simulation.send.inputs import folder_word
from muascc.simulation.send.means import Sent
from muascc.tasks.task import BatchTask

# A view's width in pixels, and its crop's side as a share of the picture's shorter one.
_WIDTH = 384
_CROP = 0.25


def received_file(row: Sent, names_ratio: bool) -> str:
    """Where the image of this transmission lies in the send's folder."""
    ratio = f"_ratio{row['bandwidth_ratio']:.6g}" if names_ratio else ""
    setting = f"{folder_word(row['codec'])}{ratio}_{row['snr_db']:.12g}dB"
    return f"pictures/{setting}/{row['picture']}.png"


def verdict(row: Sent, tasks: Mapping[str, BatchTask]) -> str:
    """The scores of one transmission, for a caption."""
    labels = {column: task.metric.label for column, task in tasks.items()}
    scores = [f"{label.name} {label.text(row[column])}" for column, label in labels.items()]
    return ", ".join(scores) + (", with channel errors" if row["damaged"] else "")


def write_views(
    folder: Path, number: int, original: Picture, delivered: Mapping[str, Image.Image]
) -> list[tuple[Path, str]]:
    """Each as one file with the crop under the picture, and its caption. The original is first."""
    box = _most_detail(original)
    views = []
    images = {"the original": Image.fromarray(original), **delivered}
    for place, (caption, image) in enumerate(images.items()):
        whole = image.resize((_WIDTH, max(round(_WIDTH * image.height / image.width), 1)))
        crop = image.crop(box).resize((_WIDTH, _WIDTH), Image.Resampling.NEAREST)
        views.append((folder / f"view_{number}-{place}.png", caption))
        write_png(views[-1][0], np.vstack([np.array(whole), np.array(crop)]))
    return views


def _most_detail(picture: Picture) -> tuple[int, int, int, int]:
    """The square with the strongest edges, where codecs differ most."""
    side = max(round(_CROP * min(picture.shape[:2])), 1)
    edges = uniform_filter(np.hypot(*np.gradient(picture.mean(axis=2))), side, mode="constant")
    inside = edges[side // 2 :, side // 2 :][: len(edges) - side + 1, : edges.shape[1] - side + 1]
    top, left = divmod(int(inside.argmax()), inside.shape[1])
    return left, top, left + side, top + side
