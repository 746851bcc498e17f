"""muascc-send: pictures over one 5G link, at several SNRs."""

import argparse
import sys
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import yaml

from muascc.cli.messages import VERSION, print_messages, short_errors
from muascc.cli.numbers import joined_to_flags, listed_numbers, number
from muascc.codecs.names import CODECS
from muascc.errors import InputError
from muascc.simulation.send.settings import CHANNELS, USUAL_RATIO, LinkSettings
from muascc.storage.made_by import running
from muascc.storage.paths import user_path

if TYPE_CHECKING:
    from muascc.evaluation.store.sweep_folder import LoggerSettings

_SIGNED = ("--snr-db", "--design-snr-db")
_EXAMPLES = """examples:
  muascc-send photo.jpg --snr-db 1,4,7 --codec learned,hevc --out-dir runs/send
  muascc-send kodak/ --snr-db=-2:14:2 --bandwidth-ratio 1/24 --channel rayleigh
  muascc-send kodak/ --snr-db 4:9:0.5 --mode 16qam-1/2        one mode, to show the cliff
  muascc-send kodak/ --channel rayleigh --harq 4 --repeats 16 HARQ, which has no cliff
  muascc-send kodak/ --snr-db 10 --bandwidth-ratio 1/48,1/24,1/12 --metric psnr,lpips
  muascc-send kodak/ --codec runs/mine,djscc,hevc-best        your trained model, at its ratio
  muascc-send --codec learned,my_module.my_codec              on the built-in photographs
"""


def main() -> None:
    with short_errors(), running(["muascc-send", *sys.argv[1:]]):
        arguments = _parser().parse_intermixed_args(joined_to_flags(sys.argv[1:], _SIGNED))
        print_messages()
        settings = LinkSettings(
            **{f.name: getattr(arguments, f.name) for f in fields(LinkSettings)}
        )
        # These load PyTorch and Matplotlib, which --help and a wrong value should not wait for.
        from muascc.evaluation.send_sweep.experiment import RESULTS, Experiment
        from muascc.reporting.link_report import build_link_report, format_rows

        folder = user_path(arguments.out_dir)
        logger = _logger(arguments)
        make = partial(
            Experiment, arguments.pictures, arguments.codec, settings, folder, arguments.jobs
        )
        experiment = make(resume=arguments.resume)
        settings = experiment.settings
        print(f"SNRs: {', '.join(f'{snr:g}' for snr in settings.snr_db)} dB")
        if arguments.dry_run:
            from muascc.cli.send_slurm import describe_jobs

            print(describe_jobs(experiment.missing_parts(), folder, arguments.slurm))
            return
        with experiment.writing() as run_folder:
            if arguments.slurm is not None:
                from muascc.cli.send_slurm import send_on_slurm

                # The jobs continue the attempt that this process has begun.
                make_in_job = partial(make, resume=True)
                send_on_slurm(make_in_job, experiment.missing_parts(), folder, arguments.slurm)
            rows = experiment.run(run_folder)
            figures = build_link_report(
                rows,
                settings,
                folder,
                experiment.failures,
                experiment.digests,
                experiment.shown,
            )
        print(f"\n{format_rows(rows)}\n")
        print(f"wrote {folder / RESULTS}, with report.html, figures/ and pictures/")
        if logger is not None:
            from muascc.reporting.tracker.runs import log_send

            views = [path for shown in experiment.shown.values() for path, _ in shown]
            log_send(logger, rows, settings, folder, figures, views)
        if experiment.failures:
            raise InputError("\n".join(experiment.failures.values()))


def _logger(arguments: argparse.Namespace) -> "LoggerSettings | None":
    if arguments.logger == "none":
        if arguments.log_pictures:
            raise InputError("--log-pictures has no logger to upload to; add --logger wandb")
        return None
    from muascc.evaluation.store.sweep_folder import LoggerSettings
    from muascc.reporting.tracker.connection import with_own_settings

    return with_own_settings(LoggerSettings(pictures=arguments.log_pictures), names_project=False)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="muascc-send",
        description="Compress pictures, and send them with 5G's LDPC code and QAM over one link.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add, usual = parser.add_argument, LinkSettings()
    add("pictures", nargs="*", help="files or folders; by default, the built-in photographs")
    add(
        "--snr-db",
        type=_numbers,
        default=usual.snr_db,
        metavar="DB",
        help="1,4,7 or first:last:step",
    )
    add(
        "--bandwidth-ratio",
        type=listed_numbers,
        metavar="R",
        help="symbols for each colour value, or a list, as 1/24,1/12; by default, those of the "
        f"DJSCC models that have a fixed ratio, or else {USUAL_RATIO}",
    )
    add(
        "--codec",
        type=lambda text: text.split(","),
        default=["learned"],
        metavar="NAMES",
        help=f"of {', '.join(CODECS)}, a training's folder, or my_module.my_codec",
    )
    add(
        "--metric",
        type=lambda text: [name.strip() for name in text.split(",")],
        default=usual.metric,
        metavar="NAMES",
        help="of ms_ssim, psnr, lpips and my_module.MyTask; the first two are always found. "
        "hevc-best and avif-best aim at the one that you name first",
    )
    add(
        "--cross",
        type=listed_numbers,
        metavar="R,DB",
        help="only the two curves through this ratio and SNR, not every ratio at every SNR",
    )
    add(
        "--masks",
        type=_yaml,
        metavar="YAML",
        help="what the masks' values mean, as '{classes: [1], background: 2, ignore: 3}'",
    )
    add("--design-snr-db", type=number, metavar="DB", help="make every choice for this SNR")
    add("--channel", type=str.lower, choices=CHANNELS, default=usual.channel)
    for flag, kind, about in (
        ("--delay-spread-ns", number, "NS"),
        ("--subcarriers", int, "N"),
        ("--subcarrier-spacing-khz", number, "KHZ"),
    ):
        default = getattr(usual, flag[2:].replace("-", "_"))
        add(flag, type=kind, default=default, metavar=about, help="of a TDL channel (%(default)s)")
    add("--mode", help="one modulation and code rate at every SNR, such as 16qam-1/2")
    add("--blocklength", type=int, metavar="L", help="symbols in a packet; by default, the best")
    add(
        "--damage",
        type=number,
        metavar="P",
        help="share of pictures that a mode may damage (0.01; 0.1 if a whole picture fades)",
    )
    add(
        "--harq",
        type=int,
        metavar="ROUNDS",
        help="send a base layer in at most so many rounds of incremental redundancy, and a better "
        "picture once it is acknowledged",
    )
    add(
        "--layers",
        type=int,
        metavar="N",
        help="at most so many layers in turn, with the base (2 with --harq); 1 alone is the "
        "single mode of the least expected distortion",
    )
    add("--known-gain", action="store_true", help="the sender knows each picture's gains too")
    add(
        "--channel-error",
        type=number,
        default=usual.channel_error,
        metavar="VARIANCE",
        help="of the receiver's estimates of gains whose mean power is 1, such as 0.01",
    )
    add("--repeats", type=int, default=usual.repeats, metavar="N", help="of each picture")
    add("--seed", type=int, default=usual.seed, metavar="N")
    add("--device", default=usual.device, help="auto, cpu or gpu")
    add("--jobs", type=int, metavar="N", help="processes; by default, one for each core")
    add(
        "--slurm",
        nargs="?",
        const="",
        metavar="KEY=VALUE,...",
        help="send in a SLURM job array, with launcher=slurm's keys, as partition=cpu,mem_gb=8",
    )
    add(
        "--resume",
        action="store_true",
        help="also go on from what user-defined codecs and tasks did in a run that was cut short",
    )
    add("--dry-run", action="store_true", help="with --slurm: show the script, and send nothing")
    add("--logger", choices=("none", "wandb"), default="none", help="(%(default)s)")
    add("--log-pictures", action="store_true", help="also upload the sent and received images")
    add("--out-dir", type=Path, default=Path("runs", "send"), metavar="DIR", help="(%(default)s)")
    add("--version", action="version", version=VERSION)
    return parser


def _yaml(text: str) -> object:
    try:
        return yaml.safe_load(text)
    except yaml.YAMLError as error:
        raise argparse.ArgumentTypeError(
            "write it as '{classes: [1], background: 2}', and a colour as [128, 0, 0]"
        ) from error


def _numbers(text: str) -> list[float]:
    if text.count(":") != 2:
        return listed_numbers(text)
    first, last, step = map(number, text.split(":"))
    if 0 < last < step and first < step:  # As first:step:last, these would give more SNRs.
        order = f"the order is first:last:step, not MATLAB's; write {first:g}:{step:g}:{last:g}"
        if last - first < 2 * step and not _reaches(first, last, step):
            raise argparse.ArgumentTypeError(f"{order}, or list the SNRs")
        if _reaches(first, step, last):
            print(f"note: {order} for steps of {last:g} dB", file=sys.stderr)
    if not (step > 0 and 0 <= (last - first) / step <= 1000):
        raise argparse.ArgumentTypeError("give first:last:step, rising, with at most 1,000 steps")
    return [round(first + n * step, 9) for n in range(int((last - first) / step + 1e-9) + 1)]


def _reaches(first: float, last: float, step: float) -> bool:
    """Whether one or more steps lead from `first` exactly to `last`."""
    steps = (last - first) / step
    return steps > 0.5 and abs(steps - round(steps)) < 1e-9
