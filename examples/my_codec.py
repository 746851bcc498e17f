"""A codec of your own: a smaller picture with fewer colours, deflated.

python my_codec.py [overrides of muascc-train]
"""

import sys
import zlib

import numpy as np

from muascc import Scenario, measure_codec, run_point
from muascc.evaluation import SimulationSettings


class Thumbnail:
    def __init__(self, step):
        self.step = step

    def compress(self, picture):
        small = picture[:: self.step, :: self.step] // 32
        return np.uint16(picture.shape[:2]).tobytes() + zlib.compress(small.tobytes())

    def decompress(self, data):
        height, width = np.frombuffer(data[:4], np.uint16).tolist()
        small = np.frombuffer(zlib.decompress(data[4:]), np.uint8) * 32 + 16
        small = small.reshape(-1, len(range(0, width, self.step)), 3)
        return small.repeat(self.step, 0).repeat(self.step, 1)[:height, :width]


ladder = [Thumbnail(step) for step in (8, 4, 2)]

if __name__ == "__main__":
    table = measure_codec(ladder, "runs/thumbnail", *sys.argv[1:])
    sent = SimulationSettings(mode="symbols", codec=ladder)
    plan = {"solver": "global", "curves": "measured", "link": "nr", "bandwidth_ratio": 0.2}
    result = run_point(Scenario(table=table, simulation=sent, **plan))
    simulated = result.simulation.distortion
    print(f"predicted {result.distortion:.4f} ± {simulated.prediction_error:.4f}")
    print(f"simulated {simulated.mean:.4f} ± {simulated.standard_error:.4f}")
