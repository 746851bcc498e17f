"""The scores in a trained model's folder: results.csv, and for one user table.json."""

import logging
from pathlib import Path

from muascc.codecs.chain import Chain
from muascc.data.groups import by_group
from muascc.data.samples import groups_of
from muascc.errors import InputError
from muascc.evaluation.store.sweep_folder import RESULTS
from muascc.measuring.ladders import SNRS_DB
from muascc.measuring.measure import measure
from muascc.phy import Channel
from muascc.simulation.statistics import summarise
from muascc.storage.digests import score_key
from muascc.storage.run_folder import RunFolder
from muascc.storage.sheets import write_sheet
from muascc.tasks.built_in import Mse, MsSsim
from muascc.training.end_to_end.module import EndToEnd
from muascc.training.end_to_end.scores import score_split
from muascc.training.engine.runtime import Runtime
from muascc.training.pipeline import TABLE_FILE

FORMAT_VERSION = 1
_TEST_SNRS_DB = (0.0, 5.0, 10.0, 15.0, 20.0)
# Of a data set with classes. The standard error of their PSNR is about 0.1 dB.
_MOST_IMAGES = 1000

log = logging.getLogger(__name__)


def write_scores(module: EndToEnd, runtime: Runtime, out_dir: Path, stage_key: str) -> None:
    """Write the scores of the weights that the stage `stage_key` trained, unless they are there."""
    with RunFolder(out_dir, [RESULTS], score_key(stage_key)) as folder:
        is_kept = folder.holds(RESULTS)
        if not is_kept:
            rows = _result_rows(module)
            folder.make_room()
            write_sheet(out_dir / RESULTS, rows)
            log.info("Wrote %s", out_dir / RESULTS)
    has_table = is_kept and (out_dir / TABLE_FILE).exists()
    if isinstance(module.channel, Channel) and not has_table:
        _write_table(module, runtime, out_dir)


def _result_rows(module: EndToEnd) -> list[dict[str, float]]:
    data = module.data
    limit = _MOST_IMAGES if data.classes and data.max_held_out is None else None
    tasks = [[Mse(), MsSsim(), *extra] for extra in module.losses.scoring_tasks()]
    groups = groups_of(data.dataset("held_out").samples)
    rows = []
    for snr_db in sorted({*_TEST_SNRS_DB, *module.training_snrs_db}):
        chain = Chain(module.network, module.channel.at(snr_db))
        scored = score_split(chain, data, "held_out", limit, tasks, module.device)
        for user, columns in enumerate(scored.by_user, start=1):
            row = {"user": user, "snr_db": snr_db} | _means_and_intervals(columns, groups)
            row["bandwidth_ratio"] = scored.bandwidth_ratio
            row["images"] = len(columns["psnr_db"])
            row["format_version"] = FORMAT_VERSION
            rows.append(row)
            if snr_db in module.training_snrs_db:
                scores = ", ".join(f"{column} {row[column]:.4g}" for column in columns)
                log.info("Held-out images of user %d at %g dB: %s", user, snr_db, scores)
    return sorted(rows, key=lambda row: row["user"])


def _means_and_intervals(columns: dict[str, list[float]], groups: list[str]) -> dict[str, float]:
    means = {}
    intervals = {}
    for column, scores in columns.items():
        estimate = summarise(by_group(scores, groups))
        means[column] = estimate.mean
        for part in ("low", "high", "standard_error"):
            intervals[f"{column}_{part}"] = getattr(estimate, part)
    return means | intervals


def _write_table(module: EndToEnd, runtime: Runtime, out_dir: Path) -> None:
    snrs_db = sorted({*SNRS_DB, *module.training_snrs_db})
    # Of a large split, only the middle SNR gets every image.
    is_large = len(module.data.dataset("fit")) > _MOST_IMAGES
    try:
        measure(
            module.network,
            ["data", "mse"],
            module.data,
            between=len(snrs_db) if is_large else 0,
            snrs_db=snrs_db,
            out_dir=out_dir,
            device=str(runtime.device),
            progress=runtime.progress,
            resume=True,
        )
    except InputError as error:
        log.warning("the model is trained, but it gets no %s: %s", TABLE_FILE, error)
