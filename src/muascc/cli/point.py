"""Running one grid point of muascc-evaluate, from its plain settings into its folder."""

import hashlib
import json
import logging
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from tqdm import tqdm

from muascc.arrays import ComplexArray
from muascc.distortion.table import DistortionTable
from muascc.errors import InputError
from muascc.evaluation.point import describe, draw_rows
from muascc.evaluation.scenario import build_problem, repeat_with_tasks
from muascc.reporting.point_folder import keep_earlier, read_result, write_result

log = logging.getLogger(__name__)

_PROBLEM_KEYS = ("tasks", "weights", "power_w", "channel_uses", "blocklength", "curves")


def run_point(
    settings: Mapping[str, Any],
    table: DistortionTable,
    folder: Path,
    resume: bool = False,
    show_progress: bool = False,
) -> dict[str, Any]:
    """Plan, simulate if asked, and write the result. Another one in `folder` goes to earlier/.

    Args:
        resume: keep a result that the folder holds for the same settings, tables and channels.
    """
    channels = instantiate(settings["channel"], _convert_="all")
    problem = build_problem(settings, table, channels)
    scheme = instantiate(_with_repeated_rates(settings), _convert_="all")
    fingerprint = _fingerprint(settings, channels, table.path, scheme.source(table))
    try:
        held = read_result(folder)
    except InputError:
        held = {}
    if held.get("fingerprint") != fingerprint:
        if kept := keep_earlier(folder):
            log.info("%s held another result; it is kept in %s", folder, kept)
    elif resume:
        return held

    quiet = not show_progress or len(channels) == 1
    with tqdm(total=len(channels), unit=" draws", leave=False, disable=quiet) as bar:
        outcome = scheme.run(problem, channels, bar.update)
    result = describe(outcome)
    if settings["simulation"]:
        simulate = instantiate(settings["simulation"], _partial_=True, _convert_="all")
        result["simulation"] = simulate(outcome=outcome, out_dir=folder)
    # What was posed, whichever solver then ran: the report pairs plans with optima by it.
    posed = [result[key] for key in _PROBLEM_KEYS], settings["ber_model"]
    result |= {
        "table_file": str(table.path),
        "settings": settings,
        "fingerprint": fingerprint,
        "problem_fingerprint": _fingerprint(posed, channels, scheme.source(table)),
    }
    write_result(folder, result, draw_rows(outcome) if len(channels) > 1 else [])
    return result


def _with_repeated_rates(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    scheme = settings["scheme"]
    if "code_rates" not in scheme.get("solver", {}):
        return scheme
    rates = repeat_with_tasks(scheme["solver"]["code_rates"], settings)
    return {**scheme, "solver": {**scheme["solver"], "code_rates": rates}}


def _fingerprint(settings: object, channels: ComplexArray, *files: Path | None) -> str:
    digest = hashlib.sha256(json.dumps([_release(), settings], sort_keys=True).encode())
    digest.update(channels.tobytes())
    for path in dict.fromkeys(files):
        if path is not None:
            digest.update(path.read_bytes())
    return digest.hexdigest()


@cache
def _release() -> str:
    return version("muascc")
