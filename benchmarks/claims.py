"""The paper's claims, beside simulated sweeps at 3 W and 8 dBW. Brackets are 95% intervals.

    python benchmarks/claims.py runs/ours runs/hevc runs/djscc

results/README.md has the commands that make these folders. Schemes are compared image by image.
"""

import argparse
from pathlib import Path

from printing import interval, print_table

from muascc.evaluation.simulation import compare
from muascc.evaluation.store.sweep_folder import read_sweep

LOW_W, HIGH_W = 3, 6.31
OURS = {"JRPB": "MU-ASCC, JRPB", "`global`": "MU-ASCC, global"}
# Each baseline's scheme at the two powers, and the paper's figures against it.
BASELINES = {
    "BPG, R_c = (1.8, 1.3)": ("hevc_fixed", "hevc_fixed", ["+21.20", "+0.0143", "−39.85"]),
    "HEVC, strongest": ("hevc_best", "hevc_best", None),
    "DJSCC, the paper's form": ("djscc_matched", "djscc", ["+17.23", "+0.0140", "−29.63"]),
    "DJSCC, strongest": ("djscc_best", "djscc_best", None),
}


def gains(folders):
    for name, (low, high, claimed) in BASELINES.items():
        if claimed:
            yield [name, "the paper", *claimed]
        for solver, ours in OURS.items():
            data, semantic = compare(folders[ours, LOW_W], folders[low, LOW_W])["users"]
            weighted = compare(folders[ours, HIGH_W], folders[high, HIGH_W])["distortion"]
            yield [
                name,
                solver,
                interval(semantic["accuracy"]["difference"], "+.1f", 100),
                interval(data["ms_ssim"]["difference"], "+.4f"),
                interval(weighted["relative"], "+.1f", 100),
            ]


def scores(result):
    simulation = result["simulation"]
    data, semantic = simulation["users"]
    return [
        f"{result['power_w']:g}",
        result["label"],
        "; ".join(f"{bits:,.0f}" for bits in result["source_bits"] or ()),
        f"{data['ms_ssim']['mean']:.4f}",
        f"{100 * semantic['accuracy']['mean']:.1f}",
        interval(simulation["distortion"], ".4f"),
        f"{simulation['distortion']['predicted']['measured']:.4f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sweeps", nargs="+", type=Path)
    points = [point for sweep in parser.parse_args().sweeps for point in read_sweep(sweep).points]
    points.sort(key=lambda point: point.result["power_w"])
    folders = {
        (name, point.result["power_w"]): point.folder
        for point in points
        for name in (point.result["label"], point.overrides.get("scheme"))
    }

    head = ["3 W: accuracy (points)", "3 W: MS-SSIM", "8 dBW: weighted distortion (%)"]
    print_table(["against", "", *head], gains(folders))
    head = ["bits: data; semantic", "MS-SSIM", "accuracy (%)", "weighted distortion", "predicted"]
    print_table(["W", "scheme", *head], [scores(point.result) for point in points])


if __name__ == "__main__":
    main()
