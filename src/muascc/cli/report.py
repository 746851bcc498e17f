"""muascc-report: reports from what is already on disk."""

import argparse
import sys
from pathlib import Path

from muascc.cli.messages import VERSION, print_messages, short_errors
from muascc.cli.numbers import joined_to_flags
from muascc.cli.report_paper import add_commands
from muascc.distortion.loading import load_table
from muascc.evaluation.store.point_folder import folder_name
from muascc.evaluation.store.sweep_folder import REPORT, read_sweep
from muascc.reporting.tracker.connection import stop_error_reports
from muascc.storage.made_by import running
from muascc.storage.paths import cache_folder
from muascc.storage.run_folder import RunFolder
from muascc.validation import Whole


def main() -> None:
    arguments = _parser().parse_args(joined_to_flags(sys.argv[1:], ("--xlim", "--ylim")))
    with short_errors(), running(["muascc-report", *sys.argv[1:]]):
        print_messages()
        arguments.action(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="muascc-report", description="Make figures, tables and reports from results."
    )
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(required=True)

    add_commands(commands)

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

    curves = commands.add_parser("curves", help="measure NR's block-error curves at a blocklength")
    curves.add_argument("blocklength", type=int, help="symbols in a packet")
    curves.add_argument("--symbols", type=int, default=50_000_000, help="to spend on each mode")
    curves.add_argument("--link", choices=("nr", "nr_mcs"), default="nr")
    curves.add_argument("--out-dir", type=Path, help="by default, the cache that the link reads")
    curves.set_defaults(action=_curves)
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


def _curves(arguments: argparse.Namespace) -> None:
    from muascc.coding.nr.link import LONGEST, SHORTEST, file_name, write_counts
    from muascc.coding.nr.measuring import measure_blocklength

    length = Whole(SHORTEST, LONGEST).check("blocklength", arguments.blocklength)
    symbols = Whole(1, 1e12).check("--symbols", arguments.symbols)
    folder = arguments.out_dir or cache_folder() / "nr-curves"
    name = file_name(length, arguments.link)
    with RunFolder(folder, [name], f"curves on {symbols} symbols") as run_folder:
        measured = measure_blocklength(length, symbols, arguments.link)
        run_folder.make_room()
        write_counts(folder, length, symbols, measured, arguments.link)
    print(f"wrote {folder / name}")


def _publish(arguments: argparse.Namespace) -> None:
    stop_error_reports()
    from muascc.reporting.tracker.report import publish_report, save_report

    sweep = read_sweep(arguments.folder)
    if arguments.dry_run:
        print(f"wrote {save_report(sweep, arguments.entity)}")
    else:
        print(f"published {publish_report(sweep, arguments.entity)}")
