"""muascc-report: reports from what is already on disk."""

import argparse
from pathlib import Path

from muascc.cli.errors import short_errors
from muascc.cli.folders import folder_name
from muascc.distortion.loading import load_table
from muascc.reporting.sweep_folder import REPORT, read_sweep
from muascc.reporting.tracking import choose_mode


def main() -> None:
    arguments = _parser().parse_args()
    with short_errors():
        arguments.action(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="muascc-report", description="Make reports from a sweep's folder or from a table."
    )
    commands = parser.add_subparsers(required=True)

    rebuild = commands.add_parser("rebuild", help="redo a sweep's CSV, figures and report.html")
    rebuild.add_argument("folder", type=Path, help="the out_dir of a muascc-evaluate -m")
    rebuild.set_defaults(action=_rebuild)

    table = commands.add_parser("table", help="draw a table's BER and rate-distortion curves")
    table.add_argument("table", help="a shipped name, a .json or .csv file, or a trained folder")
    table.add_argument("--out-dir", type=Path, help="by default, a folder under runs/report/")
    table.set_defaults(action=_table)

    publish = commands.add_parser("publish", help="publish a sweep's report as a W&B Report")
    publish.add_argument("folder", type=Path, help="the out_dir of a sweep that is logged in W&B")
    publish.add_argument("--entity", help="the team that holds the runs; by default, yours")
    publish.add_argument(
        "--dry-run", action="store_true", help="write wandb-report.json there; needs no login"
    )
    publish.set_defaults(action=_publish)
    return parser


def _rebuild(arguments: argparse.Namespace) -> None:
    from muascc.reporting.report import build_report

    build_report(read_sweep(arguments.folder))
    print(f"wrote {arguments.folder / REPORT}")


def _table(arguments: argparse.Namespace) -> None:
    from muascc.reporting.table_report import build_table_report

    folder = arguments.out_dir or Path("runs", "report", folder_name({"table": arguments.table}))
    build_table_report(load_table(arguments.table), arguments.table, folder)
    print(f"wrote {folder / REPORT}, with rungs.csv and the figures beside it")


def _publish(arguments: argparse.Namespace) -> None:
    choose_mode("offline" if arguments.dry_run else "auto")
    from muascc.reporting.wandb_report import publish_report, save_report

    sweep = read_sweep(arguments.folder)
    if arguments.dry_run:
        print(f"wrote {save_report(sweep, arguments.entity)}")
    else:
        print(f"published {publish_report(sweep, arguments.entity)}")
