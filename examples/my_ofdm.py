"""A solver of your own on OFDM: each subband goes to the user who is at its relative best there.

muascc-evaluate solver.method=my_ofdm.ofdma table=cub50_best channel=tdl channel.draws=2
"""

import numpy as np


def ofdma(problem):
    channels = np.asarray(problem.channels)  # subbands × antennas × users
    gains = np.linalg.norm(channels, axis=1)
    winners = (gains / gains.mean(axis=0)).argmax(axis=1)
    powers = problem.power * np.eye(problem.users)[winners]  # subbands × users
    return channels / gains[:, None], powers
