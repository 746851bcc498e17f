"""Each image's scores, kept in simulation.json so that schemes can be compared image by image."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from muascc.arrays import FloatArray
from muascc.errors import InputError, StorageError
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 2
FILE = "simulation.json"


@dataclass(frozen=True, eq=False)
class ImageScores:
    """Means over the repeats.

    Attributes:
        names: of the images, in the order they were sent.
        weights: the users' β_i.
        users: each user's "ms_ssim" and "psnr_db", or "accuracy", or none; (images,) each.
        decisions: the class that each semantic user first gave each image; empty for the others.
        block: how many consecutive images count as one independent unit.
        objective: the plan's.
    """

    names: Sequence[str]
    weights: Sequence[float]
    users: Sequence[Mapping[str, FloatArray]]
    decisions: Sequence[Sequence[str]]
    block: int
    objective: str = "sum"

    def distortions(self) -> FloatArray | None:
        """The objective for each image, unless a semantic user's images have no labels."""
        if not all(self.users):
            return None
        return self.counted_weights() @ self._user_distortions()

    def counted_weights(self) -> FloatArray:
        """The weights; or if the objective is the worst user, that user's alone."""
        weights = np.array(self.weights)
        if self.objective == "sum":
            return weights
        worst = (weights * self._user_distortions().mean(axis=1)).argmax()
        return weights * (np.arange(len(weights)) == worst)

    def _user_distortions(self) -> FloatArray:
        return 1 - np.array([u["ms_ssim" if "ms_ssim" in u else "accuracy"] for u in self.users])

    def save(self, folder: Path) -> None:
        users = [{name: each.tolist() for name, each in user.items()} for user in self.users]
        write_versioned_json(folder / FILE, FORMAT_VERSION, {**vars(self), "users": users})

    @classmethod
    def load(cls, folder: Path) -> "ImageScores":
        path = folder / FILE
        if not path.is_file():
            raise InputError(f"{folder} has no {FILE}; give the out_dir of a simulated point")
        stored = read_versioned_json(path, FORMAT_VERSION)
        try:
            images = len(stored["names"])
            users = [
                {name: np.array(each, dtype=float).reshape(images) for name, each in user.items()}
                for user in stored["users"]
            ]
            weights = np.array(stored["weights"], dtype=float).reshape(len(users)).tolist()
            block, objective = int(stored["block"]), stored.get("objective", "sum")
            return cls(stored["names"], weights, users, stored["decisions"], block, objective)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise StorageError(f"{path} is damaged; run its simulation again") from error
