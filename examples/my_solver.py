"""A solver of your own: matched-filter beams, and power in proportion to each user's weight.

python my_solver.py
muascc-evaluate -m solver.method=jrpb,global,my_solver.matched_filter power_w=1,3,10
"""

import numpy as np

from muascc import Scenario, run_point


def matched_filter(problem):
    beams = problem.channels / np.linalg.norm(problem.channels, axis=0)
    return beams, problem.power * problem.weights / problem.weights.sum()


if __name__ == "__main__":
    result = run_point(Scenario(solver=matched_filter))
    print(f"distortion {result.distortion:.4f}; the proven optimum is {result.optimum:.4f}")
