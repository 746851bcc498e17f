"""A DJSCC model of your own. This one needs no training: it sends a smaller picture as it is.

python my_djscc.py [overrides of muascc-train]
"""

import sys

import torch
from torch.nn.functional import avg_pool2d, interpolate

from muascc import Scenario, measure_codec, run_point
from muascc.evaluation import SimulationSettings


class Uncoded(torch.nn.Module):
    def encode(self, images):
        small = avg_pool2d(images, 4) - 0.5
        return torch.complex(small[:, :, 0::2], small[:, :, 1::2])

    def decode(self, symbols, size):
        small = torch.stack([symbols.real, symbols.imag], dim=3).flatten(2, 3)
        return interpolate(0.5 + 0.3 * small, size, mode="bilinear")


if __name__ == "__main__":
    table = measure_codec(Uncoded(), "runs/uncoded", *sys.argv[1:])
    sent = SimulationSettings(mode="symbols", codec=Uncoded())
    result = run_point(Scenario(table=table, bandwidth_ratio=1 / 32, simulation=sent))
    simulated = result.simulation.distortion
    print(f"predicted {result.distortion:.4f} ± {simulated.prediction_error:.4f}")
    print(f"simulated {simulated.mean:.4f} ± {simulated.standard_error:.4f}")
