"""The HEVC curve that muascc-send gives on Kodak, beside BPG's published points.

muascc-send kodak --snr-db 1,7,13 --codec hevc --out-dir runs/kodak
python -m benchmarks.link.beside_bpg runs/kodak/results.csv
"""

import argparse

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from benchmarks.codec.published import BPG
from benchmarks.printing import print_table


def rows(results):
    published = PchipInterpolator(np.log(BPG[:, 0]), BPG[:, 1:], extrapolate=False)
    for row in results[results.codec == "hevc"].itertuples():
        ms_ssim, psnr_db = published(np.log(row.bpp))
        yield [
            f"{row.snr_db:g}",
            f"{row.modulation}, {row.code_rate:.2f}",
            f"{row.bpp:.3f}",
            f"{row.damaged_share:.0%}",
            f"{row.ms_ssim:.4f}",
            f"{ms_ssim:.4f}",
            f"{row.psnr_db:.2f}",
            f"{psnr_db:.2f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results")
    head = ["SNR (dB)", "mode", "bits a pixel", "damaged", "MS-SSIM", "BPG's", "PSNR (dB)", "BPG's"]
    print_table(head, rows(pd.read_csv(parser.parse_args().results)))
