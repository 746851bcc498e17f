"""What the plans of a simulated sweep foresaw, beside what their pictures met.

    python -m benchmarks.link.agreement runs/agreement

results/README.md has the sweep. z is the distortion's miss in standard errors, those of the
simulation and of the table together.
"""

import argparse
import math

from benchmarks.printing import print_table
from muascc import read_sweep


def miss(found):
    """How far a simulated distortion is from its prediction, in standard errors of both."""
    error = math.hypot(found.standard_error, found.prediction_error)
    return (found.mean - found.predicted["measured"]) / error


def row(result):
    users, found = result.simulation.users, result.simulation.distortion
    return [
        f"{result.blocklength:,}",
        f"{result.power_w:g}",
        "; ".join(f"{user.packets * user.packet_error_rate.planned:.1f}" for user in users),
        "; ".join(f"{user.packets * user.packet_error_rate.mean:.0f}" for user in users),
        f"{found.predicted['measured']:.4f} ± {found.prediction_error:.4f}",
        f"{found.mean:.4f} ± {found.standard_error:.4f}",
        f"{miss(found):+.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sweep")
    points = read_sweep(parser.parse_args().sweep).points
    head = ["L", "W", "losses foreseen", "lost", "predicted distortion", "simulated", "z"]
    print_table(head, (row(point.result) for point in points))
