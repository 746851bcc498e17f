"""Packets lost over real symbols on TDL-C, against those planned.

python -m benchmarks.link.tdl_packets
"""

from collections import defaultdict

import numpy as np

from benchmarks.printing import print_table
from muascc import Problem, load_table, solve
from muascc.coding.link import QAM_NAMES
from muascc.evaluation.simulation import SimulationSettings, simulate
from muascc.radio import tdl_channels

DRAWS, POWERS_W = 3, (0.5, 3, 20, 100)
SETTINGS = SimulationSettings(mode="symbols", images=1, repeats=300)


def main():
    counts = defaultdict(lambda: np.zeros(5))
    for power in POWERS_W:
        for channels in tdl_channels(2, 2, DRAWS):
            table, keys = load_table("cub50_best"), {"curves": "measured", "link": "nr_mcs"}
            problem = Problem(table, ["data"] * 2, channels, [0.5, 0.5], power, 7000, 256, **keys)
            plan = solve(problem, "fast")
            for user, mode in zip(simulate(problem, plan, SETTINGS).users, plan.modes, strict=True):
                if lost := user.packet_error_rate:
                    damaged = np.array([user.expected_damaged_share, user.damaged_share])
                    packets = user.packets * np.array([1, lost.planned, lost.mean])
                    counts[mode.bits_per_symbol] += np.r_[packets, SETTINGS.repeats * damaged]
    head = ["modulation", "packets sent", "planned to be lost", "lost"]
    print_table(
        [*head, "pictures planned to be damaged", "damaged"],
        (
            (
                QAM_NAMES[bits],
                f"{sent:,.0f}",
                f"{planned:.0f} ± {planned**0.5:.0f}",
                *(f"{n:.0f}" for n in rest),
            )
            for bits, (sent, planned, *rest) in sorted(counts.items())
        ),
    )


if __name__ == "__main__":
    main()
