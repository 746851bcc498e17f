"""Where a plan's Gaussian model of interference is on the safe side, and where it is not.

    python -m benchmarks.link.interference

A user's SINR is set so that the plan expects to lose one packet in ten, or in a thousand. One other
user's real symbols arrive 10 dB above the noise. Each cell is the packet error rate, and the gain
in dB over Gaussian interference that it stands for. QAM is in phase with the user's own, as on a
shared beam, or turned by 45°.
"""

from itertools import product

import numpy as np
import torch
from skimage import data

from benchmarks.printing import print_table
from muascc.coding.link import QAM_NAMES
from muascc.coding.nr.link import nr_modes
from muascc.data.pictures import to_tensor
from muascc.models import load_djscc
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.transport import AnalogSymbols, Framed, Unsent

BLOCKLENGTH = 256
PACKETS = 4000
PLANNED_RATES = (0.1, 0.001)
INTERFERENCE_TO_NOISE = 10
VICTIMS = [(1, 0), (1, 4), (1, 9), (1, 13), (1, 22), (2, 22)]
MODES = {mode.mcs: mode for mode in nr_modes(BLOCKLENGTH, "nr_mcs").modes}


def random_packets(mcs, user):
    mode = MODES[mcs]
    stream = np.random.default_rng(user).bytes(int(mode.code_rate * BLOCKLENGTH * PACKETS / 8))
    return Framed(mode, BLOCKLENGTH, [stream], user)


def djscc_symbols():
    model = load_djscc(1 / 16)
    photographs = [data.astronaut(), data.chelsea(), data.coffee(), data.rocket()]
    crops = [to_tensor(photograph[40:296, 100:356].copy())[None] for photograph in photographs]
    with torch.no_grad():
        return AnalogSymbols([model.encode(crop, snr_db=10) for crop in crops], 1)


def cell(mcs, planned_rate, interferer, degrees):
    curve = MODES[mcs].packet_error_rate
    planned_db = float(curve.snr_db(planned_rate))
    signal_power = 10 ** (planned_db / 10) * (1 + INTERFERENCE_TO_NOISE)
    gains = np.sqrt([signal_power, INTERFERENCE_TO_NOISE]) * np.exp(1j * np.radians([0, degrees]))
    channel = RadioChannel(0, gains.reshape(1, 1, 1, 2), np.random.default_rng(0))
    sent = random_packets(mcs, 0)
    (arrival,) = sent.arrivals(channel, {1: interferer})
    if not arrival.lost:
        return "0"
    rate = arrival.lost / arrival.packets
    return f"{rate:.4f} ({float(curve.snr_db(rate)) - planned_db:+.2f} dB)"


def main():
    interferers = {
        "Gaussian": (Unsent([], 1), 0),
        "QPSK": (random_packets((1, 6), 1), 0),
        "QPSK at 45°": (random_packets((1, 6), 1), 45),
        "16-QAM": (random_packets((1, 13), 1), 0),
        "64-QAM": (random_packets((1, 22), 1), 0),
        "DJSCC": (djscc_symbols(), 0),
    }
    rows = []
    for planned_rate, mcs in product(PLANNED_RATES, VICTIMS):
        block = MODES[mcs].block
        name = f"{QAM_NAMES[block.bits_per_symbol]}, {block.k / block.n:.2f}"
        cells = [cell(mcs, planned_rate, *interferer) for interferer in interferers.values()]
        rows.append([name, planned_rate, *cells])
    print_table(["mode", "planned", *interferers], rows)


if __name__ == "__main__":
    main()
