import numpy as np
import pytest
from scipy.optimize import brentq

from muascc import Problem, load_table
from muascc.allocation.scoring import make_plan
from muascc.coding.blocklength import log10_ber


@pytest.fixture(scope="session")
def table(trained):
    return load_table(trained)


@pytest.fixture(scope="session")
def planned(table):
    """A problem and its plan: separate users on the top rung, with so many errors a stream."""

    def make(errors, table=table, tasks=("data", "semantic"), uses=512, blocklength=64):
        rungs = [len(table.ladders[task]) - 1 for task in tasks]
        sinrs = [sinr(errors, table.ladders[t][-1].source_bits, uses, blocklength) for t in tasks]
        beams, weights = np.eye(len(tasks)), [0.8, 0.2][: len(tasks)]
        problem = Problem(table, tasks, beams, weights, sum(sinrs), uses, blocklength)
        return problem, make_plan(problem, beams, sinrs, rungs, "by hand")

    def sinr(errors, bits, uses, blocklength):
        if errors >= bits / 2:
            return 0
        wanted = np.log10(errors / bits)
        return brentq(lambda x: float(log10_ber(x, bits / uses, blocklength)) - wanted, 1e-6, 1e9)

    return make
