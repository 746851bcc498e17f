"""A stand-in for your ray tracer: a direct ray, and one off each wall of a street, at 3.5 GHz.

python my_rays.py
"""

import numpy as np

HALF_STREET, WALL = 10, -0.5  # metres, and a wall's reflection coefficient
wavelengths = 3e8 / (3.5e9 + 1.44e6 * np.arange(12))
antennas = 1j * (3 + np.arange(4) * wavelengths[0] / 2)  # places in the plane, as complex numbers
users = np.random.default_rng(0).uniform([30, -9], [200, 9], (8, 2, 2)) @ [1, 1j]

gains = 0
mirrored = [(users.conj() + 2j * side * HALF_STREET, WALL) for side in (-1, 1)]
for places, loss in [(users, 1), *mirrored]:
    turns = np.abs(places[..., None] - antennas)[..., None] / wavelengths
    gains = gains + loss * np.exp(-2j * np.pi * turns) / (4 * np.pi * turns)

np.save("rays.npy", gains)
print("wrote rays.npy: draws × users × antennas × subbands =", gains.shape)
