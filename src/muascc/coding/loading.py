"""Finding a link by its name or its path."""

import os
import re
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

from muascc.coding.curves import CurveLink
from muascc.coding.curves_csv import read_link_csv
from muascc.coding.link import IdealLink, Link
from muascc.coding.nr.link import McsLink, NrLink
from muascc.errors import InputError
from muascc.plugins import find_named, name_of
from muascc.storage.paths import user_path
from muascc.storage.spreadsheet import TEXT_ENDINGS

LinkLike: TypeAlias = str | os.PathLike[str] | Link

_NAME = re.compile(r"[^\W\d]\w*([.:][^\W\d]\w*)+")
_NAMED: dict[str, Link] = {"ideal": IdealLink(), "nr": NrLink(), "nr_mcs": McsLink()}


def load_link(link: LinkLike) -> Link:
    """The link "ideal", "nr" or "nr_mcs", a CSV's curves, "my_module.MyLink", or `link` itself."""
    if isinstance(link, str) and link in _NAMED:
        return _NAMED[link]
    if isinstance(link, str) and _is_python_name(link):
        named = find_named("link", link)
        return load_link(named() if isinstance(named, type) else named)  # type: ignore[arg-type]
    if not isinstance(link, str | os.PathLike | type) and isinstance(link, Link):
        return link
    choices = "give ideal, nr, nr_mcs, a .csv file of block-error curves, or an object with `modes`"
    if not isinstance(link, str | os.PathLike) or Path(link).suffix.lower() not in TEXT_ENDINGS:
        raise InputError(f"link is {link!r}; {choices}")
    path = user_path(link)
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"link {link} was not found; {choices}") from error
    return _read(path, (status.st_ino, status.st_mtime_ns, status.st_size))


def link_name(link: Link) -> str:
    """What results call a link."""
    named = (name for name, known in _NAMED.items() if link == known)
    return next(named, link.name if isinstance(link, CurveLink) else name_of(link))


def _is_python_name(text: str) -> bool:
    is_file = Path(text).suffix.lower() in TEXT_ENDINGS or Path(text).is_file()
    return not is_file and _NAME.fullmatch(text) is not None


@lru_cache(maxsize=8)
def _read(path: Path, _version: tuple[int, int, int]) -> CurveLink:
    return read_link_csv(path)
