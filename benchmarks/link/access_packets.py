"""Packets lost over real symbols against those planned, for each kind of access.

python -m benchmarks.link.access_packets
"""

import numpy as np

from benchmarks.printing import print_table
from muascc import Problem, load_table, solve
from muascc.evaluation.simulation import SimulationSettings, simulate

DRAWS, REPEATS = 4, 40
CASES = [("sdma", 3), ("sdma", 2), ("tdma", 2), ("scheduled", 2), ("noma", 2)]


def row(access, antennas):
    sent = lost = planned = 0
    for draw in range(DRAWS):
        channels = np.random.default_rng(draw).normal(size=(antennas, 3, 2)) @ [1, 1j] / np.sqrt(2)
        keys = {"curves": "measured", "link": "nr", "access": access}
        table, weights = load_table("cub50_best"), np.full(3, 1 / 3)
        problem = Problem(table, ["data"] * 3, channels, weights, 10, 7000, 256, **keys)
        plan = solve(problem, "global")
        users = simulate(problem, plan, SimulationSettings(mode="symbols", repeats=REPEATS)).users
        for user in (
            user for user, rate in zip(users, plan.packet_error_rates, strict=True) if rate < 0.5
        ):
            sent += user.packets
            lost += user.packets * user.packet_error_rate.mean
            planned += user.packets * user.packet_error_rate.planned
    return (
        f"`{access}`",
        antennas,
        f"{sent:,}",
        f"{planned:.0f} ± {planned**0.5:.0f}",
        f"{lost:.0f}",
    )


if __name__ == "__main__":
    head = ["access", "antennas", "packets sent", "planned to be lost", "lost"]
    print_table(head, (row(*case) for case in CASES))
