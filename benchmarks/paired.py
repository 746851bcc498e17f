"""One simulated point against others, image by image, with 95% intervals.

    python benchmarks/paired.py runs/ours runs/hevc runs/djscc

Each folder is the out_dir of one `muascc-evaluate simulation=...` point.
"""

import argparse

from muascc.evaluation.simulation import compare

FORMATS = {"distortion": "+.4f", "ms_ssim": "+.4f", "psnr_db": "+.2f", "accuracy": "+.3f"}


def cell(estimate, form):
    if estimate is None:
        return ""
    ends = f" [{estimate['low']:{form}}, {estimate['high']:{form}}]" if "low" in estimate else ""
    return f"{estimate['mean']:{form}}{ends}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("references", nargs="+")
    options = parser.parse_args()

    print(f"| {options.folder} against | score | difference | relative |\n|---|---|---|---|")
    for reference in options.references:
        changes = compare(options.folder, reference)
        parts = {f"user {user} ": each for user, each in enumerate(changes.pop("users"), 1)}
        for whose, scores in ({"weighted ": changes} | parts).items():
            for name, change in scores.items():
                difference = cell(change["difference"], FORMATS.get(name, "+.3f"))
                relative = cell(change.get("relative"), "+.2%")
                print(f"| {reference} | {whose}{name} | {difference} | {relative} |")


if __name__ == "__main__":
    main()
