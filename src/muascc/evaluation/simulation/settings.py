"""What a user may choose about a simulation."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, TypeAlias

from muascc.distortion.analog import AnalogTable
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.evaluation.stored_tables import per_user
from muascc.validation import OneOf, Whole, validate_fields

Place: TypeAlias = str | os.PathLike[str] | None


@dataclass(frozen=True, kw_only=True)
class SimulationSettings:
    """The keys under `simulation`.

    Attributes:
        mode: whole "packets" fail, "bits" flip independently, or real "symbols" are sent.
        data: `root`, and any other setting of the data set that the table does not record.
        split: which of the table's images are sent.
        images: only the first so many.
        repeats: how many times each image is sent.
        seed: of the errors and the noise.
        weights_dir: the out_dir of the training, if the table no longer lies there.
        pictures: how many images the result shows as they were received.
        pictures_from: a folder of pictures, or one picture, to send in place of the data set;
            or "photographs", for those that are built in.
        masks: the values or colours of the masks' `classes`, `background` and label to `ignore`;
            by default, those that the table was measured with.
        max_side: larger pictures from there are reduced to this many pixels a side.
        device: "cpu", "gpu", or "auto" for a GPU if there is one.
        codec: your own codec or DJSCC model, as it was given to be measured.
        tasks: your own tasks, as they were given to be measured, since a table runs no code.
        backbone: a folder with the weights of facebook/dinov2-small, in place of the model hub.

    Where users have several tables, `data.root`, `weights_dir`, `pictures_from` and `codec` may be
    lists, which repeat as the tables do.
    """

    mode: Annotated[str, OneOf(("packets", "bits", "symbols"))] = "packets"
    data: Mapping[str, Any] = field(default_factory=dict)
    split: Annotated[str, OneOf(("held_out", "fit", "val"))] = "held_out"
    images: Annotated[int, Whole(1, 1e9)] | None = None
    repeats: Annotated[int, Whole(1, 10_000)] = 1
    seed: Annotated[int, Whole(0, 2**53)] = 0
    weights_dir: Place | Sequence[Place] = None
    pictures: Annotated[int, Whole(0, 1000)] = 4
    pictures_from: Place | Sequence[Place] = None
    masks: Mapping[str, Any] | None = None
    max_side: Annotated[int, Whole(16, 8192)] = 1024
    device: str = "auto"
    codec: object = None
    tasks: Sequence[object] = ()
    backbone: Place = None

    def __post_init__(self) -> None:
        validate_fields(self, "simulation.")
        if not isinstance(self.tasks, list | tuple):
            object.__setattr__(self, "tasks", [] if self.tasks is None else [self.tasks])
        if not isinstance(self.device, str):
            raise InputError(f"simulation.device is {self.device!r}; choose one of auto, cpu, gpu")
        if not isinstance(self.data, Mapping):
            raise InputError(
                f"simulation.data is {self.data!r}; name the images' folder as simulation.data.root"
            )

    def for_users(self, tables: Sequence[Table]) -> list["SimulationSettings"]:
        """Each user's, with no lists. One root is left to the tables that need one."""
        users, several, root = len(tables), len(set(map(id, tables))) > 1, self.data.get("root")
        roots = per_user("simulation.data.root", root, users)
        if several and not isinstance(root, list | tuple):
            roots = [None if _has_its_images(table) else root for table in tables]
        folders = per_user("simulation.weights_dir", self.weights_dir, users)
        pictures = per_user("simulation.pictures_from", self.pictures_from, users)
        codecs = [self.codec] * users
        if several and _is_one_for_each_user(self.codec, tables):
            codecs = per_user("simulation.codec", self.codec, users)
        return [
            replace(
                self,
                data={**self.data, "root": roots[user]},
                weights_dir=folders[user],
                pictures_from=pictures[user],
                codec=codecs[user],
            )
            for user in range(users)
        ]


def _has_its_images(table: Table) -> bool:
    origin = table.provenance
    return (
        bool({"pictures", "data_root"} & origin.keys())
        or origin.get("data", {}).get("name") == "photographs"
    )


def _is_one_for_each_user(codec: object, tables: Sequence[Table]) -> bool:
    """Tell a list with an entry for each user from one ladder, by what the tables were made of."""
    if not isinstance(codec, list | tuple) or not codec:
        return False
    if any(entry is None or isinstance(entry, str | list | tuple | Mapping) for entry in codec):
        return True
    counts = set(map(_user_defined_codecs, tables)) - {0}
    if len(counts) > 1 and 1 in counts:
        raise InputError(
            "simulation.codec may be one ladder or one codec for each user, as the tables were "
            "measured on both; give a list for each user, as in [[a, b], [c]]"
        )
    return counts == {1}


def _user_defined_codecs(table: Table) -> int:
    """How long a list of user-defined codecs the table needs."""
    if isinstance(table, AnalogTable):
        codecs = [model.codec for model in table.models]
    else:
        codecs = [rung.codec for task in table.tasks for rung in table.ladder(task)]
    numbers = [codec.arguments["number"] for codec in codecs if codec and codec.kind == "own"]
    return max(numbers, default=-1) + 1
