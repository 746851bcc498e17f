"""Fetching a public data set's archive, with its checksum."""

import hashlib
import http.client
import shutil
import tarfile
import urllib.request
from pathlib import Path

from filelock import FileLock
from tqdm import tqdm

from muascc.errors import InputError, StorageError

_TIMEOUT_S = 30


def download_folder(url: str, md5: str, archive: Path, folder: Path) -> None:
    """Make `folder`, which is a top-level folder of the tar file at `url`.

    An `archive` that is already there is used instead of a download. `folder` appears whole or
    not at all, and jobs that start together fetch it once.
    """
    root = folder.parent
    # The default roots lie in data/. Any other missing parent is likelier a slip than a wish.
    if not root.parent.is_dir() and root.parent != Path("data"):
        raise InputError(f"data.root: there is no folder {root.parent}; check the path, or make it")
    work = root / f".{folder.name}.partial"
    try:
        root.mkdir(parents=True, exist_ok=True)
        with FileLock(root / f".{folder.name}.lock"):
            if folder.exists():
                return
            shutil.rmtree(work, ignore_errors=True)
            work.mkdir()
            try:
                source = archive if archive.exists() else _download(url, work / archive.name, root)
                _verify(source, md5, str(archive) if source == archive else url)
                with tarfile.open(source) as tar:
                    tar.extractall(work, filter="data")
                (work / folder.name).rename(folder)
            finally:
                shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        raise StorageError(
            f"data.root: cannot unpack the data set into {root}: {error.strerror}; "
            "free some space or choose a writable folder"
        ) from error


def _download(url: str, path: Path, root: Path) -> Path:
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as response, path.open("wb") as file:
            with tqdm.wrapattr(file, "write", total=response.length, desc=path.name) as counted:
                shutil.copyfileobj(response, counted)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"data.root={root} does not hold the data set, and downloading {url} failed: {error}. "
            f"Point data.root at a copy, or fetch {path.name} elsewhere and put it in {root}"
        ) from error
    return path


def _verify(path: Path, md5: str, origin: str) -> None:
    with path.open("rb") as file:
        found = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
    if found != md5:
        raise InputError(
            f"{origin} has the MD5 checksum {found}, not {md5}: it is cut short or altered; "
            "fetch it again"
        )
