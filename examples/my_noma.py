"""An access scheme of your own: NOMA on one beam, in which the stronger user cancels the weaker.

python my_noma.py
muascc-evaluate -m solver.method=global,my_noma.noma power_w=1,3,10
"""

import numpy as np

from muascc import Scenario, Slot, run_sweep
from muascc.reporting import build_report, format_result


def noma(problem):
    beam = np.linalg.svd(problem.channels)[0][:, :1]
    gains = np.abs(problem.channels.conj().T @ beam)[:, 0] ** 2
    weak, strong = np.argsort(gains)
    powers = problem.power * np.linspace([0, 1], [1, 0], 400)
    sinrs = powers * gains
    sinrs[:, weak] /= 1 + powers[:, strong] * gains[weak]
    costs = sum(problem.weights[u] * problem.distortion_at(u, sinrs[:, u]) for u in (0, 1))
    return [Slot(1.0, beam.repeat(2, axis=1), powers[costs.argmin()], cancels={strong: [weak]})]


if __name__ == "__main__":
    link = {"table": "cub50_best", "curves": "measured", "link": "nr", "simulation": "symbols"}
    scenario = Scenario(channel=[[2.0, 0.7]], tasks=["data"] * 2, weights="equal", **link)
    sweep = run_sweep(scenario, {"solver": ["global", noma], "power_w": [3, 10, 30]}, "runs/noma")
    print(format_result(sweep.results[-1]), build_report(sweep), sep="\n\n")
