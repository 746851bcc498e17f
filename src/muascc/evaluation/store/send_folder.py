"""send.json, which says what the results.csv of a `muascc-send` holds and what made it."""

from dataclasses import dataclass
from pathlib import Path

from muascc.errors import InputError, StorageError
from muascc.storage.made_by import MadeBy
from muascc.storage.records import Record
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json
from muascc.tasks.metrics import MetricLabel

FORMAT_VERSION = 1
ABOUT = "send.json"


@dataclass(frozen=True, eq=False)
class SendRecord(Record):
    """One run.

    Attributes:
        is_matched: `LinkSettings.is_matched`.
        metrics: by their columns.
        pictures: the SHA-256 of each one's pixels.
    """

    made_by: MadeBy
    channel: str
    is_matched: bool
    metrics: dict[str, MetricLabel]
    pictures: list[str]


def write_send_record(folder: Path, record: SendRecord) -> None:
    write_versioned_json(folder / ABOUT, FORMAT_VERSION, record)


def read_send_record(folder: Path) -> SendRecord | None:
    """None for a run of release 0.2, which wrote none."""
    if not (folder / ABOUT).is_file():
        return None
    document = read_versioned_json(folder / ABOUT, FORMAT_VERSION)
    try:
        return SendRecord.from_json(document)
    except InputError as error:
        raise StorageError(f"{folder / ABOUT} is damaged; run the command again") from error
