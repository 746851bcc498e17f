"""Fetching a public data set's archive, with its checksum."""

import hashlib
import http.client
import shutil
import tarfile
import urllib.request
from importlib.metadata import version
from itertools import chain
from pathlib import Path

from tqdm import tqdm

from muascc.data.images import IMAGE_ENDINGS
from muascc.errors import InputError, StorageError
from muascc.storage.locks import file_lock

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
    if not archive.exists() and _holds_images(root):
        raise InputError(
            f"data.root={root} holds images but no {folder.name}. For your own class folders "
            "add data=folder; to download the data set, give a new or empty folder"
        )
    work = root / f".{folder.name}.partial"
    try:
        root.mkdir(parents=True, exist_ok=True)
        with file_lock(root / f".{folder.name}.lock"):
            if folder.exists():
                return
            shutil.rmtree(work, ignore_errors=True)
            work.mkdir()
            try:
                source = archive if archive.exists() else _download(url, work / archive.name, root)
                _verify(source, md5, str(archive) if source == archive else url)
                _unpack(source, work)
                (work / folder.name).rename(folder)
            finally:
                shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        raise StorageError(
            f"data.root: cannot unpack the data set into {root}: {error.strerror}; "
            "free some space or choose a writable folder"
        ) from error


def _holds_images(root: Path) -> bool:
    """Whether `root` looks like a user's class folders, to which nothing should be added."""
    near = chain(root.glob("*/*"), root.glob("train/*/*"))
    return any(path.suffix.lower() in IMAGE_ENDINGS for path in near)


def _download(url: str, path: Path, root: Path) -> Path:
    try:
        # Data hosts often refuse urllib's own name.
        request = urllib.request.Request(url, headers={"User-Agent": f"muascc/{version('muascc')}"})
        with (
            urllib.request.urlopen(request, timeout=_TIMEOUT_S) as response,
            path.open("wb") as file,
            tqdm.wrapattr(file, "write", total=getattr(response, "length", None)) as counted,
        ):
            shutil.copyfileobj(response, counted)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"data.root={root} does not hold the data set, and downloading {url} failed: {error}. "
            f"Point data.root at a copy, or fetch {path.name} elsewhere and put it in {root}"
        ) from error
    return path


def _unpack(archive: Path, folder: Path) -> None:
    """Only plain files, and only inside `folder`, which tarfile ensures only from Python 3.11.4."""
    with tarfile.open(archive) as tar:
        for member in tar:
            path = folder / member.name
            if not path.resolve().is_relative_to(folder.resolve()):
                raise InputError(
                    f"{archive} holds {member.name}, which lies outside it; fetch it again"
                )
            if member.isfile() and (content := tar.extractfile(member)):
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("wb") as file:
                    shutil.copyfileobj(content, file)


def _verify(path: Path, md5: str, origin: str) -> None:
    with path.open("rb") as file:
        found = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
    if found != md5:
        raise InputError(
            f"{origin} has the MD5 checksum {found}, not {md5}: it is cut short or altered; "
            "fetch it again"
        )
