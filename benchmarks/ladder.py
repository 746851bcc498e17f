"""A trained table's rungs on a clean link, beside HEVC at the same mean bits where it is stored.

python benchmarks/ladder.py cub50
"""

import argparse

import numpy as np

from muascc import load_table


def hevc_points(table, file):
    """(bits, 1 − MS-SSIM) of the rungs that send every image, or None without the file."""
    path = table.path.with_name(file)
    if not path.exists():
        return None
    rungs = load_table(path).ladders["data"]
    fixed = [rung for rung in rungs if rung.details["form"] == "fixed_quality"]
    rungs = fixed or [rung for rung in rungs if rung.details["unsent_share"] < 0.01]
    points = [(r.details.get("mean_bits", r.source_bits), r.measured.distortion[0]) for r in rungs]
    return np.array(sorted(points)).T


def at_equal_bits(points, bits):
    """MS-SSIM, interpolated on logarithmic axes and never beyond the points."""
    if not points[0, 0] <= bits <= points[0, -1]:
        return ""
    return f"{1 - np.exp(np.interp(np.log(bits), *np.log(points))):.4f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table")
    table = load_table(parser.parse_args().table)
    forms = {"HEVC, BPG's form": "hevc.json", "HEVC, strongest": "hevc-strong.json"}
    hevc = {k: p for k, file in forms.items() if (p := hevc_points(table, file)) is not None}

    head = ["rung", "bits", "MS-SSIM", *hevc, "accuracy (%)", "gain from tuning"]
    head.append("logistic's largest error: data, semantic")
    print(f"| {' | '.join(head)} |\n{'|---' * len(head)}|")
    for number, (data, semantic) in enumerate(zip(*table.ladders.values(), strict=True)):
        error = semantic.measured.distortion[0]
        cells = [
            str(number),
            f"{data.source_bits:,.0f}",
            f"{1 - data.measured.distortion[0]:.4f}",
            *(at_equal_bits(points, data.source_bits) for points in hevc.values()),
            f"{100 * (1 - error):.1f}",
            f"{100 * (semantic.details['untuned_error'] - error):+.1f}",
            f"{data.fit_error:.3f}, {semantic.fit_error:.3f}",
        ]
        print(f"| {' | '.join(cells)} |")
    print(f"\nThe clean classifier scores {table.provenance['classifier']['fit_accuracy']:.1%}.")


if __name__ == "__main__":
    main()
