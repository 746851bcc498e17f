"""What a table predicts against what simulation gives, on one link from clean to dead.

    python benchmarks/prediction.py runs/cpu --data-root data/cub

A data user and a semantic user get the same rung and SINR, on the images that the table was
fitted on. The SINRs are those at which a stream can expect so many bit errors.
"""

import argparse
import math
import time

import numpy as np
from scipy.optimize import brentq

from muascc import Problem, load_table
from muascc.allocation.scoring import make_plan
from muascc.coding.blocklength import log10_ber
from muascc.evaluation.simulation import SimulationSettings, simulate

ERRORS_PER_STREAM = (1e-9, 0.1, 0.4, 1.5, 10, math.inf)
QUALITIES = {"ms_ssim": "MS-SSIM", "accuracy": "accuracy"}
MODES = ("bits", "packets")


def sinr_for(ber, code_rate, blocklength):
    if ber >= 0.5:
        return 0.0

    def excess(sinr_db):
        return float(log10_ber(10 ** (sinr_db / 10), code_rate, blocklength)) - math.log10(ber)

    return 10 ** (brentq(excess, -100, 120) / 10)


def row(rung, ber, estimates):
    """The cells of one link, and by how many standard errors bit flips miss the measured curve."""
    predicted, curve = estimates["bits"]["predicted"], rung.measured
    own_error = float(np.interp(ber, curve.ber, curve.standard_error))
    cells = [f"{ber:.1e}", f"{predicted['measured']:.4f} ± {own_error:.4f}"]
    cells.append(f"{predicted['logistic']:.4f}")
    cells += [f"{estimates[m]['mean']:.4f} ± {estimates[m]['standard_error']:.4f}" for m in MODES]
    misses = {mode: estimates[mode]["mean"] - predicted["measured"] for mode in MODES}
    z = misses["bits"] / max(math.hypot(own_error, estimates["bits"]["standard_error"]), 1e-12)
    cells += [f"{misses['bits']:+.4f}", f"{z:+.1f}", f"{misses['packets']:+.4f}"]
    return [*cells, f"{estimates['bits']['mean'] - predicted['logistic']:+.4f}"], z


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", help="the out_dir of muascc-train")
    parser.add_argument("--data-root", help="the data set it was trained on")
    parser.add_argument("--rung", type=int, help="default: the one nearest to a code rate of 2")
    parser.add_argument("--images", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--blocklength", type=int, default=256)
    parser.add_argument("--bandwidth-ratio", type=float, default=0.0356)
    options = parser.parse_args()

    table, tasks = load_table(options.table), ("data", "semantic")
    uses = options.bandwidth_ratio * 3 * math.prod(table.image_size)
    rates = np.array([rung.source_bits for rung in table.ladders["data"]]) / uses
    index = int(np.abs(rates - 2).argmin()) if options.rung is None else options.rung
    bits = table.ladders["data"][index].source_bits
    rows = {name: [] for name in QUALITIES}
    for seed, errors in enumerate(ERRORS_PER_STREAM):
        ber = min(errors / bits, 0.5)
        sinr = sinr_for(ber, rates[index], options.blocklength)
        problem = Problem(table, tasks, np.eye(2), [1, 1], 2 * sinr, uses, options.blocklength)
        plan = make_plan(problem, np.eye(2), [sinr, sinr], [index, index], "by hand")
        keys = {"data": {"root": options.data_root}, "split": "fit", "seed": seed}
        keys |= {"images": options.images, "repeats": options.repeats}
        results = {m: simulate(problem, plan, SimulationSettings(mode=m, **keys)) for m in MODES}
        for user, name in enumerate(QUALITIES):
            estimates = {mode: results[mode]["users"][user][name] for mode in MODES}
            rows[name].append(row(problem.ladder(user)[index], ber, estimates))

    print(
        f"Rung {index} ({bits:,.0f} bits), R_c = {rates[index]:.2f}, L = {options.blocklength}, "
        f"{results['bits']['images']} fitted images × {options.repeats}; ± is one standard error. "
        "z is bits − measured in their combined standard errors, which overstates the noise where "
        "both rest on the same images."
    )
    header = ["BER", "measured curve", "logistic", "simulated, bits", "simulated, packets"]
    header += ["bits − measured", "z", "packets − measured", "bits − logistic"]
    for name, title in QUALITIES.items():
        print(f"\n{title}: largest |z| {max(abs(z) for _, z in rows[name]):.1f}\n")
        for cells in (header, ["---"] * len(header), *(cells for cells, _ in rows[name])):
            print(f"| {' | '.join(cells)} |")
    print(f"\n{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
