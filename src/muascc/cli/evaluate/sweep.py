"""A multirun of muascc-evaluate: Hydra's sweeper chooses the points, and a report ends it."""

import logging
import math
import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn, configure_log
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from muascc.cli.arguments import check_keys
from muascc.cli.config import logger_settings, output_folder, parse_overrides, plain
from muascc.cli.evaluate.batches import make_batches, run_points
from muascc.cli.evaluate.settings import point_settings
from muascc.cli.launching import print_dry_run
from muascc.cli.sweeper import (
    first_points,
    objective_return,
    run_sweeper,
    swept_keys,
    typed_overrides,
)
from muascc.data import outputs
from muascc.errors import InputError
from muascc.evaluation.idle_keys import without_idle_keys
from muascc.evaluation.scenario import Scenario
from muascc.evaluation.store.point_folder import folder_name, result_stamp
from muascc.evaluation.store.sweep_folder import (
    REPORT,
    GridPoint,
    ReportSettings,
    Sweep,
    count_kept,
    read_point,
    read_sweep,
    swept_values,
    write_manifest,
)
from muascc.reporting.console import format_notes
from muascc.reporting.finding import finding
from muascc.reporting.report import build_report, check_report_settings
from muascc.storage.made_by import made_now
from muascc.storage.run_folder import RunFolder, checked_resume, set_aside

_ERRORS_SHOWN = 3
_NUMBER_OVERRIDE = re.compile(r"(?P<key>[\w.]+)=(?P<number>-?\d+(?P<real>\.\d+)?)")

log = logging.getLogger(__name__)


def run_sweep(config: DictConfig, context: HydraContext, is_dry: bool = False) -> None:
    """Run every point, write the report, log to W&B, and raise if any point has failed."""
    configure_log(config.hydra.job_logging, config.hydra.verbose)
    check_keys("evaluate", config)
    checked_resume("sweep.resume", config.sweep.resume)
    arguments = typed_overrides(config)
    shared_out_dir = None if OmegaConf.is_interpolation(config, "out_dir") else config.out_dir
    folder = output_folder(config.hydra.sweep.dir or shared_out_dir, parse_overrides(arguments))
    with read_write(config.hydra):
        config.hydra.sweep.dir = str(folder.absolute())
    made_by = made_now()
    report = ReportSettings(**{key: plain(config.report)[key] for key in vars(ReportSettings())})
    check_report_settings(report)
    sweep = Sweep(
        folder.absolute(), made_by.command, report, logger_settings(config, arguments), [], made_by
    )
    run_folder = RunFolder(folder, outputs.RUN, sweep.command)
    launcher = _PointLauncher(sweep, config, context, shared_out_dir, run_folder)
    if is_dry:
        points = list(launcher.new_points(first_points(config, context), 0).values())
        jobs = make_batches(points, config.sweep.points_per_job, 1)
        print_dry_run(config, f"{len(points)} point(s)", [len(jobs)])
        return
    with run_folder:
        # Hydra writes this before any point is composed, and so before a slip is found.
        hydras = folder / "multirun.yaml"
        if hydras.is_file() and b"muascc" not in hydras.read_bytes():
            set_aside(folder, [hydras.name])
        try:
            run_sweeper(config, context, launcher)
        finally:
            # A launcher leaves Hydra's own logging, which shows every library's chatter.
            configure_log(config.hydra.job_logging, config.hydra.verbose)
            failures = _finish(folder, launcher.stamps) if launcher.points else None
    if failures:
        raise InputError(failures)


class _PointLauncher:
    """What the sweeper takes for its launcher: it composes the points, and has them run."""

    def __init__(
        self,
        sweep: Sweep,
        config: DictConfig,
        context: HydraContext,
        shared_out_dir: object,
        run_folder: RunFolder,
    ) -> None:
        self.sweep, self.config, self.context = sweep, config, context
        self.shared_out_dir = shared_out_dir
        self.run_folder = run_folder
        self.composer = Composer(config, context.config_loader)
        self.out_dirs = {sweep.folder}
        self.points: dict[str, GridPoint] = {}
        # Points that differ only in keys that do not affect them have one name.
        self.names: dict[tuple[str, ...], str] = {}
        self.stamps: list[object] = []

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[Any]:
        new = self.new_points(job_overrides, initial_job_idx)
        log.info("sweeping %d points into %s", len(new), self.sweep.folder)
        self.run_folder.make_room()
        write_manifest(replace(self.sweep, points=[*self.points.values(), *new.values()]))
        self.points |= new
        self.stamps += [result_stamp(point.folder) for point in new.values()]
        if new:
            run_points(list(new.values()), self.config, self.context, job_overrides[0])
        names = (self.names[tuple(lines)] for lines in job_overrides)
        return [_objective(self.points.get(name)) for name in names]

    def new_points(
        self, job_overrides: Sequence[Sequence[str]], first: int
    ) -> dict[str, GridPoint]:
        """By their names. A point that is asked for twice runs once."""
        new: dict[str, GridPoint] = {}
        swept = swept_values([parse_overrides(lines) for lines in job_overrides])
        for number, lines in enumerate(job_overrides, first):
            config = self.composer.compose(lines, number)
            overrides = parse_overrides(lines)
            settings = point_settings(config, overrides, swept_keys(self.config))
            scenario = Scenario.from_settings(settings)
            overrides = without_idle_keys(overrides, swept, scenario, self.sweep.report)
            name = folder_name(overrides)
            self.names[tuple(lines)] = name
            if name not in self.points and name not in new:
                new[name] = GridPoint(self._folder_of(name, config, overrides), overrides, settings)
        if "scheme" in parse_overrides(typed_overrides(self.config)):
            return new
        return _without_missing_baselines(new)

    def _folder_of(self, name: str, config: DictConfig, overrides: Mapping[str, Any]) -> Path:
        if config.out_dir == self.shared_out_dir:
            return self.sweep.folder / "points" / name
        out_dir = output_folder(config.out_dir, overrides).absolute()
        if out_dir in self.out_dirs:
            return out_dir / name
        self.out_dirs.add(out_dir)
        return out_dir


def _without_missing_baselines(points: dict[str, GridPoint]) -> dict[str, GridPoint]:
    """A preset's points, less those of the schemes that the table has no measurements for."""
    kept = {}
    for name, point in points.items():
        cause = _missing_baseline(point) if "scheme" in point.overrides else None
        if cause:
            log.warning("scheme=%s is left out: %s", point.overrides["scheme"], cause)
        else:
            kept[name] = point
    # If no scheme has any, each point fails and says why.
    return kept or points


def _missing_baseline(point: GridPoint) -> str | None:
    scenario = Scenario.from_settings(point.settings)
    try:
        scheme, tables = scenario.built_scheme(), scenario.loaded_tables()
    except Exception:
        return None  # The point itself will fail, and say why.
    try:
        scheme.sources(tables)
    except InputError as error:
        return str(error)
    return None


def _objective(point: GridPoint | None) -> JobReturn:
    """What was minimised. A failed point is the worst there is, and the search goes on."""
    result = read_point(point.folder, point.overrides, point.settings).result if point else None
    return objective_return(math.inf if result is None else result.minimised)


def _finish(folder: Path, stamps: Sequence[object]) -> str | None:
    """Report on whatever has run, and describe the failures, if any."""
    sweep = read_sweep(folder)
    figures = build_report(sweep)
    if found := finding(sweep):
        print(found)
    if sweep.notes:
        print(format_notes(sweep.notes))
    print(f"wrote {folder / REPORT}, with results.csv{' and figures/' * bool(figures)} beside it")
    print(count_kept(sweep, stamps, "sweep.resume=false"))
    if sweep.logger and sys.exception() is None:
        from muascc.reporting.tracker.runs import log_sweep

        log_sweep(sweep, figures)
    errors = Counter(point.error for point in sweep.points if point.error)
    if not errors:
        return None
    lines = [f"  {count} × {error}" for error, count in errors.most_common(_ERRORS_SHOWN)]
    return "\n".join([f"{errors.total()} of {len(sweep.points)} points failed:", *lines])


class Composer:
    """Composing takes Hydra longer than planning takes, so points that differ only in numbers
    share one config, in which those numbers are set."""

    def __init__(self, sweep_config: DictConfig, loader: ConfigLoader) -> None:
        self._sweep_config, self._loader = sweep_config, loader
        self._composed: dict[tuple[str, ...], DictConfig] = {}

    def compose(self, overrides: Sequence[str], job_number: int) -> DictConfig:
        """The point's config, which holds until the next call."""
        numbers = {line: match for line in overrides if (match := self._match(line))}
        shape = tuple(numbers[line]["key"] if line in numbers else line for line in overrides)
        if shape in self._composed:
            config = self._composed[shape]
            for match in numbers.values():
                number = (float if match["real"] else int)(match["number"])
                OmegaConf.update(config, match["key"], number)
        else:
            config = self._loader.load_sweep_config(self._sweep_config, list(overrides))
            self._composed[shape] = config
        with read_write(config.hydra), open_dict(config):
            config.hydra.job.id = config.hydra.job.num = job_number
        HydraConfig.instance().set_config(config)
        return config

    def _match(self, line: str) -> re.Match[str] | None:
        # An out_dir may be built from Hydra's own record of the overrides.
        if OmegaConf.is_interpolation(self._sweep_config, "out_dir"):
            return None
        match = _NUMBER_OVERRIDE.fullmatch(line)
        return (
            match
            if match and match["key"] not in self._sweep_config.hydra.runtime.choices
            else None
        )
