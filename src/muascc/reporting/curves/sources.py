"""The tidy rows of a sweep, a `muascc-send` or a user's file, and what their columns mean."""

import hashlib
import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from muascc.errors import InputError
from muascc.evaluation.store.point_folder import RESULT, read_result
from muascc.evaluation.store.send_folder import ABOUT, read_send_record
from muascc.evaluation.store.sweep_folder import (
    MANIFEST,
    RESULTS,
    GridPoint,
    ReportSettings,
    Sweep,
    read_sweep,
)
from muascc.reporting.curves.csv_rows import read_csv_rows
from muascc.reporting.curves.rows import distinct, tidy_rows
from muascc.reporting.published import published_on
from muascc.simulation.send.settings import LinkRow
from muascc.storage.paths import user_path
from muascc.tasks.metrics import MS_SSIM, PSNR, MetricLabel

_SEND_KEYS = ("snr_db", "bandwidth_ratio", "codec", "sender", "ms_ssim_form")
# Releases before 0.3 wrote only the second.
_SEND_FILES = (ABOUT, "pictures.csv")
_NAMED_BY_FOLDER = (RESULTS, "curves.csv")
_MODEL_FILE = "model.safetensors"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """The rows of one folder, file or list.

    Attributes:
        x: the column that its curves run along, if it says so.
        keys: the columns that were set, and not measured. None for a user's own rows.
        name_column: the column that has a scheme's or a codec's name.
        scores: the columns that are shown unless others are asked for.
        published_on: the channel, if published curves can stand beside it.
        measured_on: the images, metrics and classifiers behind each row, by the row's index.
    """

    name: str
    rows: pd.DataFrame
    x: str | None = None
    keys: Sequence[str] | None = None
    name_column: str | None = None
    scores: Sequence[str] = ()
    metrics: Mapping[str, MetricLabel] = field(default_factory=dict)
    made_by: str | None = None
    file: Path | None = None
    published_on: str | None = None
    measured_on: Mapping[int, Mapping[str, str] | None] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return list(self.rows.columns)

    @property
    def is_user_defined(self) -> bool:
        """Whether a user wrote its headings, which then say all that is known of the columns."""
        return self.keys is None


def read_source(given: Any, headings: Sequence[str] = ()) -> Source:
    """Read a path, a `Sweep`, a list of rows such as `send_pictures` gives, or a DataFrame.

    Args:
        headings: the columns that are asked for, by which a CSV's header is found.
    """
    if isinstance(given, Source):
        return given
    if isinstance(given, Sweep):
        return _sweep_source(given)
    if isinstance(given, str | os.PathLike):
        return _path_source(user_path(given), headings)
    if isinstance(given, pd.DataFrame):
        return _list_source(given.to_dict("records"))
    return _list_source(given)


def choose_x(sweep: Sweep) -> str | None:
    """`report.x` if it is a swept number, or else the swept number with the most values."""
    numeric_keys = [
        key
        for key, values in sweep.swept.items()
        if all(isinstance(value, int | float) for value in values)
    ]
    if sweep.report.x in numeric_keys:
        return sweep.report.x
    free_keys = [key for key in numeric_keys if key != sweep.report.panels]
    return max(free_keys, key=lambda key: len(sweep.swept[key]), default=None)


def _path_source(path: Path, headings: Sequence[str]) -> Source:
    if path.is_dir():
        path = _results_file(path)
    if not path.is_file():
        raise InputError(
            f"{path} does not exist; give the out_dir of a sweep or of muascc-send, or a CSV"
        )
    folder = path.parent
    if path.name == RESULT:
        result = read_result(folder)
        point = GridPoint(folder, {}, result.settings, result)
        return _sweep_source(Sweep(folder, "", ReportSettings(), None, [point], result.made_by))
    # Release 0.3 left sweep.json under a later send, while a sweep always moves a send's files.
    if path.name == RESULTS and any((folder / name).is_file() for name in _SEND_FILES):
        return _send_folder_source(folder)
    if path.name in (RESULTS, MANIFEST) and (folder / MANIFEST).is_file():
        return _sweep_source(read_sweep(folder))
    if path.name == RESULTS and (folder / _MODEL_FILE).is_file():
        return _training_source(folder)
    name = folder.resolve().name if path.name in _NAMED_BY_FOLDER else path.stem
    return Source(name, read_csv_rows(path, headings), file=path)


def _results_file(folder: Path) -> Path:
    """The file that holds the run in a folder."""
    names = [name for name in (RESULTS, MANIFEST, RESULT) if (folder / name).is_file()]
    if not names:
        raise InputError(
            f"{folder} has no {MANIFEST}, {RESULT} or {RESULTS}; "
            "give the out_dir of a sweep or of muascc-send, or a CSV"
        )
    if RESULT in names[1:]:
        raise InputError(f"{folder} holds two runs; give {folder / names[0]} or {folder / RESULT}")
    return folder / names[0]


def _sweep_source(sweep: Sweep) -> Source:
    if not sweep.results:
        causes = [point.error for point in sweep.points] or ["it has none"]
        raise InputError(f"no point of {sweep.folder} has a result: {causes[0]}")
    failures = len(sweep.points) - len(sweep.results)
    if failures:
        log.warning("%s: %d failed point(s) are left out", sweep.folder, failures)
    if sweep.unserved_note:
        log.info("%s: %s", sweep.folder, sweep.unserved_note)
    metrics: dict[str, MetricLabel] = {}
    measured_on = {}
    for index, point in enumerate(sweep.points):
        if point.result:
            metrics |= point.result.metrics
            measured_on[index] = point.result.measured_on
    return Source(
        sweep.folder.resolve().name,
        tidy_rows(sweep.rows()),
        x=choose_x(sweep),
        keys=list(sweep.swept),
        name_column="label",
        scores=_usual_scores(sweep),
        metrics=metrics,
        made_by=sweep.made_by.line if sweep.made_by else None,
        file=sweep.folder / RESULTS,
        measured_on=measured_on,
    )


def _usual_scores(sweep: Sweep) -> list[str]:
    """What was minimised. Where a trained model is among the points, that is a simulated score."""
    if all(result.objective == "power" for result in sweep.results):
        return ["objective_value"]
    if all(result.is_predicted for result in sweep.results):
        return ["expected_distortion"]
    if all("simulated_distortion" in result.estimates for result in sweep.results):
        return ["simulated_distortion"]
    return ["expected_distortion", "simulated_distortion"]


def _send_folder_source(folder: Path) -> Source:
    rows = read_csv_rows(folder / RESULTS, ["codec", "snr_db"], has_merged_cells=False)
    source = Source(folder.resolve().name, rows, file=folder / RESULTS)
    if not {"codec", "snr_db"} <= set(source.columns):
        return source
    record = read_send_record(folder)
    if record is None:
        return _as_send(source, {})
    images = hashlib.sha256("".join(sorted(record.pictures)).encode()).hexdigest()[:8]
    return replace(
        _as_send(source, record.metrics),
        made_by=record.made_by.line,
        published_on=published_on(record.channel, record.pictures, record.is_matched),
        measured_on={index: {"images of the send": images} for index in rows.index},
    )


def _training_source(folder: Path) -> Source:
    """The held-out scores of a trained model, with a curve for each user."""
    rows = read_csv_rows(folder / RESULTS, ["user", "snr_db"], has_merged_cells=False)
    metrics = {str(metric.column): metric.label for metric in (MS_SSIM, PSNR)}
    keys = [key for key in ("snr_db", "user") if key in rows and len(distinct(rows, key)) > 1]
    return Source(
        folder.resolve().name,
        rows,
        x="snr_db",
        keys=keys,
        scores=list(metrics),
        metrics=metrics,
        file=folder / RESULTS,
    )


def _as_send(source: Source, metrics: Mapping[str, MetricLabel]) -> Source:
    metrics = metrics or {str(metric.column): metric.label for metric in (MS_SSIM, PSNR)}
    present = [key for key in _SEND_KEYS if key in source.columns]
    keys = [key for key in present if len(distinct(source.rows, key)) > 1]
    x = "bandwidth_ratio" if keys[:1] == ["bandwidth_ratio"] else "snr_db"
    return replace(
        source, x=x, keys=keys, name_column="codec", scores=list(metrics), metrics=metrics
    )


def _list_source(given: Any) -> Source:
    rows = list(given) if isinstance(given, Iterable) else []
    if rows and all(isinstance(row, LinkRow) for row in rows):
        return _as_send(Source("rows", tidy_rows(row.cells() for row in rows)), rows[0].metrics)
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise InputError(
            f"cannot draw {given!r:.60}; give a folder, a CSV, a Sweep, or rows by column"
        )
    records = [{str(name): _cell(value) for name, value in row.items()} for row in rows]
    return Source("rows", tidy_rows(records))


def _cell(value: object) -> float | str | None:
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    return str(value)
