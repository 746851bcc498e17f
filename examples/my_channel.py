"""A channel model of your own: Rayleigh fading whose neighbouring antennas are correlated.

python my_channel.py
muascc-evaluate -m solver=fast channel=own channel._target_=my_channel.correlated \\
    +channel.correlation=0,0.5,0.9
"""

from functools import partial

import numpy as np
from scipy.linalg import toeplitz

from muascc import Scenario, run_point


def correlated(users, correlation, antennas=4, draws=100):
    fading = np.random.default_rng(0).normal(size=(draws, antennas, users, 2)) @ [1, 1j]
    return np.linalg.cholesky(toeplitz(correlation ** np.arange(antennas))) @ fading / np.sqrt(2)


if __name__ == "__main__":
    for correlation in (0, 0.5, 0.9):
        scenario = Scenario(solver="fast", channel=partial(correlated, correlation=correlation))
        print(f"correlation {correlation}: distortion {run_point(scenario).distortion:.4f}")
