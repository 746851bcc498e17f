"""Finding a table by its name or its path."""

import os
from pathlib import Path

from muascc.distortion.table import DistortionTable
from muascc.distortion.table_csv import read_table_csv
from muascc.distortion.table_json import read_table_json
from muascc.errors import InputError
from muascc.storage.paths import user_path
from muascc.storage.spreadsheet import TEXT_ENDINGS

SHIPPED = Path(__file__).parent / "tables"


def shipped_tables() -> list[str]:
    """The names of the tables that come with the package."""
    return sorted(path.parent.name for path in SHIPPED.glob("*/table.json"))


def load_table(name_or_path: str | os.PathLike[str]) -> DistortionTable:
    """Read a distortion table.

    Args:
        name_or_path: a shipped table ("cub50") or one of its baselines ("cub50/hevc"), a folder
            that holds table.json, a .json file, or a .csv file of fitted parameters or raw
            points. A shipped name wins over a folder of that name; write "./cub50" for the folder.
    """
    found = find_table(name_or_path)
    if found.suffix.lower() == ".json":
        return read_table_json(found)
    if found.suffix.lower() in TEXT_ENDINGS:
        return read_table_csv(found)
    raise InputError(f"table {name_or_path} is neither .json nor .csv; save it as CSV")


def find_table(name_or_path: str | os.PathLike[str]) -> Path:
    """The file that a table's name or path stands for."""
    if not isinstance(name_or_path, str | os.PathLike) or not name_or_path:
        raise InputError(f"table is {name_or_path!r}; {_choices()}")
    path = user_path(name_or_path)
    if isinstance(name_or_path, str) and name_or_path.split("/")[0] in shipped_tables():
        path = _existing(SHIPPED / name_or_path) or path
    found = _existing(path)
    if found is None:
        cause = "is a folder with no table.json" if os.path.isdir(path) else "was not found"  # noqa: PTH112
        raise InputError(f"table {name_or_path} {cause}; {_choices()}")
    return found


def _existing(path: Path) -> Path | None:
    """The file that `path` stands for."""
    candidates = (path, path / "table.json", Path(f"{path}.json"))
    # Unlike Path.is_file, this never raises on a name too long or a folder closed to us.
    return next((found.absolute() for found in candidates if os.path.isfile(found)), None)  # noqa: PTH113


def _choices() -> str:
    shipped = f"a shipped name ({', '.join(shipped_tables())}), " if shipped_tables() else ""
    return f"give {shipped}a .json or .csv file, or the out_dir of muascc-train"
