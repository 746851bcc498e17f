"""Tables on disk: finding one by its name or its path, and reading and writing its JSON."""

import os
from dataclasses import replace
from pathlib import Path

from muascc.distortion.analog import AnalogTable
from muascc.distortion.digital import DistortionTable
from muascc.distortion.table import Table
from muascc.distortion.table_csv import read_table_csv
from muascc.errors import InputError, StorageError
from muascc.storage.paths import user_path
from muascc.storage.spreadsheet import TEXT_ENDINGS
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json
from muascc.validation import parse

SHIPPED = Path(__file__).parent / "tables"
FORMAT_VERSION = 3


def shipped_tables() -> list[str]:
    """The names of the tables that come with the package."""
    return sorted(path.parent.name for path in SHIPPED.glob("*/table.json"))


def load_table(name_or_path: str | os.PathLike[str]) -> Table:
    """Read a table: a `DistortionTable` of rungs, or an `AnalogTable` of DJSCC models.

    >>> len(load_table("cub50").ladders["data"])
    23

    Args:
        name_or_path: a shipped table ("cub50") or one of its baselines ("cub50/hevc"), a folder
            that holds table.json, a .json file, or a .csv file of fitted parameters or raw
            points. A shipped name wins over a folder of that name; write "./cub50" for the folder.
            The folder of a multirun of DJSCC models gives one table of all its runs' models.
    """
    path = find_table(name_or_path)
    if path.is_dir():
        return _read_multirun(path)
    if path.suffix.lower() == ".json":
        return _read_json(path)
    if path.suffix.lower() in TEXT_ENDINGS:
        return read_table_csv(path)
    raise InputError(f"table {name_or_path} is neither .json nor .csv; save it as CSV")


def load_digital_table(name_or_path: str | os.PathLike[str]) -> DistortionTable:
    """As `load_table`, where only a table of rungs will do."""
    table = load_table(name_or_path)
    if not isinstance(table, DistortionTable):
        raise InputError(f"{table.path} holds DJSCC models; give a digital codec's table here")
    return table


def load_analog_table(path: str | os.PathLike[str]) -> AnalogTable:
    """As `load_table`, where only a table of DJSCC models will do, such as "cub50/djscc"."""
    table = load_table(path)
    if not isinstance(table, AnalogTable):
        raise InputError(f"{table.path} holds a digital codec's rungs; give a DJSCC table here")
    return table


def save_table(table: Table, path: str | Path) -> None:
    """Write a table of either kind atomically. Reading it back gives an equal table."""
    write_versioned_json(Path(path), FORMAT_VERSION, table.to_json())


def _read_json(path: Path) -> Table:
    document = read_versioned_json(path, FORMAT_VERSION)
    kind: type[Table]
    if "ladders" in document:
        kind = DistortionTable
    elif "models" in document:
        kind = AnalogTable
    else:
        raise StorageError(
            f"{path} has neither ladders nor models, so it is not a distortion table; "
            "give one that measure or muascc-train wrote"
        )
    stated = {key: value for key, value in document.items() if value is not None}
    try:
        return parse(kind, stated | {"path": path})
    except InputError as error:
        raise StorageError(
            f"{path} is damaged: {error}. Mend or restore it, or remove it and make it again"
        ) from error


def _read_multirun(folder: Path) -> AnalogTable:
    first, *others = tables = list(map(load_analog_table, table_files(folder)))
    for table in others:
        if _measured_on(table) != _measured_on(first):
            raise InputError(
                f"{first.path} and {table.path} were measured on different images or tasks, so "
                "they are not one table; give one of those"
            )
    models = []
    for table in tables:
        assert table.folder is not None
        models += [model.in_subfolder(table.folder.name) for model in table.models]
    return replace(first, models=tuple(models), label=folder.resolve().name, path=folder)


def _measured_on(table: AnalogTable) -> list[object]:
    images = table.provenance.get("pictures") or table.provenance.get("data", {})
    return [images.get("fingerprint"), table.image_size, table.tasks, table.metric]


def table_files(path: Path) -> list[Path]:
    """The files behind a table's `path`: itself, or the tables of a multirun's trained models."""
    if not path.is_dir():
        return [path]
    tables = [weights.with_name("table.json") for weights in path.glob("*/model.safetensors")]
    return sorted(filter(Path.is_file, tables))


def find_table(name_or_path: str | os.PathLike[str]) -> Path:
    """The file that a table's name or path stands for, or a multirun's folder."""
    if not isinstance(name_or_path, str | os.PathLike) or not name_or_path:
        raise InputError(f"table is {name_or_path!r}; {_choices()}")
    path = user_path(name_or_path)
    if isinstance(name_or_path, str) and name_or_path.split("/")[0] in shipped_tables():
        path = _existing(SHIPPED / name_or_path) or path
    file = _existing(path)
    if file is not None:
        return file
    if not os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"table {name_or_path} was not found; {_choices()}")
    if table_files(path):
        return path.absolute()
    mend = _choices()
    names = [other.stem for other in path.glob("[!.]*.json")]
    if names:
        mend += f", with a name after it, as {path / min(names)}"
    raise InputError(f"table {name_or_path} is a folder with no table.json; {mend}")


def _existing(path: Path) -> Path | None:
    """The file that `path` stands for."""
    for candidate in (path, path / "table.json", Path(f"{path}.json")):
        # Unlike Path.is_file, this never raises on a name too long or a folder closed to us.
        if os.path.isfile(candidate):  # noqa: PTH113
            return candidate.absolute()
    return None


def _choices() -> str:
    shipped = f"a shipped name ({', '.join(shipped_tables())}), " if shipped_tables() else ""
    return f"give {shipped}a .json or .csv file, or the out_dir of muascc-train"
