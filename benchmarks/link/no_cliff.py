"""Held-out birds under Rayleigh fading, with a single mode, layers, HARQ and DJSCC.

    python -m benchmarks.link.no_cliff CUB_200_2011 runs/no-cliff

A send whose folder has its results.csv is not run again.
"""

import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks.results_file import write_result
from muascc import load_table
from muascc.data.pictures import to_picture, write_png
from muascc.evaluation.simulation import SimulationSettings
from muascc.evaluation.simulation.sources import open_source

IMAGES = 32
COMMON = "--channel rayleigh --bandwidth-ratio 0.0356 --snr-db 0,5,10,15,20 --repeats 16"
SINGLE_MODE = "Best single mode"
# By the name of its curve, each send's folder and flags.
SENDS = {
    "HARQ and a refining layer": ("harq", "--codec learned --harq 4"),
    "Two layers, no feedback": ("layers", "--codec learned --layers 2"),
    SINGLE_MODE: ("single", "--codec learned --layers 1"),
    "HEVC with HARQ": ("hevc", "--codec hevc-best --harq 4"),
    "DJSCC": ("djscc", "--codec djscc"),
    "Gain known at the sender": ("known", "--codec learned --known-gain"),
}
FIGURE = (
    "muascc-report figure results/no_cliff.csv --x snr_db --y distortion --by sender --yscale log "
    '--xlabel "Mean SNR (dB)" --ylabel "1 − MS-SSIM" --out no_cliff.png'
)


def write_birds(cub, folder):
    """The first of the images that neither the codecs nor the table birds were fitted to."""
    settings = SimulationSettings(data={"root": cub}, split="held_out")
    images = open_source(load_table("birds"), settings, squares=True).images
    for number in range(IMAGES):
        write_png(folder / f"{number:02}.png", to_picture(images[number][0]))


def sent(birds, out_dir, flags):
    if not (out_dir / "results.csv").is_file():
        command = Path(sys.executable).with_name("muascc-send")
        arguments = shlex.split(f"{flags} {COMMON}")
        subprocess.run([command, birds, *arguments, "--out-dir", out_dir], check=True)
    return pd.read_csv(out_dir / "results.csv")


def rows(sends):
    single_distortions = 1 - sends[SINGLE_MODE].ms_ssim
    for sender, results in sends.items():
        for point, single in zip(results.itertuples(), single_distortions, strict=True):
            yield {
                "sender": sender,
                "snr_db": f"{point.snr_db:g}",
                "distortion": f"{1 - point.ms_ssim:.4f}",
                "distortion_low": f"{1 - point.ms_ssim_high:.4f}",
                "distortion_high": f"{1 - point.ms_ssim_low:.4f}",
                "change from the single mode": f"{(1 - point.ms_ssim) / single - 1:+.0%}",
                "lost": f"{point.lost / point.sent:.1%}",
                "rounds": "" if pd.isna(point.rounds) else f"{point.rounds:.2f}",
            }


if __name__ == "__main__":
    cub, out_dir = sys.argv[1], Path(sys.argv[2])
    write_birds(cub, out_dir / "birds")
    sends = {
        sender: sent(out_dir / "birds", out_dir / folder, flags)
        for sender, (folder, flags) in SENDS.items()
    }
    about = (
        f"1 − MS-SSIM of {IMAGES} held-out birds of 256 × 256, sent with real LDPC by muascc-send "
        f"{COMMON}, with 95% intervals over the gains. The curves add "
        + "; ".join(flags for _, flags in SENDS.values())
        + "."
    )
    command = "python -m benchmarks.link.no_cliff CUB_200_2011 runs/no-cliff"
    write_result("no_cliff", rows(sends), about, [command], "two cores", FIGURE)
