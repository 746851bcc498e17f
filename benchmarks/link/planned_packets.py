"""Do the packets of a plan for link=nr get through, and is its margin no larger than it must be?

    OMP_NUM_THREADS=1 python -m benchmarks.link.planned_packets [--table cub50] [--sionna]

Random payloads are sent at each user's planned SINR, so no weights are needed.
"""

import argparse
from itertools import product

import numpy as np

from benchmarks.printing import print_table
from muascc import Scenario, run_point
from muascc.coding import Ldpc, PacketCode, Qam
from muascc.coding.link import QAM_NAMES

SYMBOLS, SIONNAS_SYMBOLS, AT_ONCE = 2**24, 2**17, 2**18


def noisy(symbols, sinr, rng):
    noise = rng.standard_normal((*symbols.shape, 2), np.float32) * np.float32((2 * sinr) ** -0.5)
    return symbols + noise.view(np.complex64)[..., 0]


def losses(mode, sinr, symbols, rng):
    code = PacketCode.of_mode(mode)
    shape = AT_ONCE // code.segments.blocklength, code.segments.payload
    payloads = rng.integers(0, 2, shape, np.uint8)
    sent, rounds = code.send(payloads), symbols // AT_ONCE
    lost = sum(
        (~code.receive(noisy(sent, sinr, rng), 1 / sinr).passed).sum() for _ in range(rounds)
    )
    return lost, rounds * len(sent)


def sionnas_losses(mode, sinr, rng):
    """Of code blocks that we encode, under its flooding decoder with its usual 20 iterations."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    parts, qam = PacketCode.of_mode(mode).segments, Qam(mode[2])
    k, n = parts.k, parts.lengths[0]
    try:
        encoder = LDPC5GEncoder(k, n, num_bits_per_symbol=mode[2], bg=f"bg{parts.base_graph}")
    except ValueError:
        return "no such rate"
    bits = rng.integers(0, 2, (SIONNAS_SYMBOLS * mode[2] // n, k), np.uint8)
    sent = qam.modulate(Ldpc(k, n, mode[2], parts.base_graph).encode(bits))
    llrs, decoder = (
        torch.from_numpy(qam.demap(noisy(sent, sinr, rng), 1 / sinr)),
        LDPC5GDecoder(encoder),
    )
    decoded = torch.cat([decoder(-part) for part in llrs.split(2**16 // n)]).numpy()
    return f"{(decoded != bits).any(axis=1).sum()} of {len(bits)}"


def rows(table, curves, sionna):
    rng = np.random.default_rng(0)
    for length, power in product((256, 4096), (1, 3, 10)):
        link = {"link": "nr", "blocklength": length, "power_w": power}
        plan = run_point(Scenario(table=table, solver="global", curves=curves, **link))
        for task, mode, sinr, rate in zip(
            plan.tasks, plan.modes, plan.sinrs, plan.packet_error_rates, strict=True
        ):
            lost, sent = losses(mode, sinr, SYMBOLS, rng)
            lower = np.divide(*losses(mode, sinr / 10**0.16, AT_ONCE, rng))
            yield [
                f"{length:,}",
                power,
                task,
                f"{QAM_NAMES[mode[2]]}, {mode[0] / mode[1]:.3f}",
                f"{rate * sent:.1f}",
                f"{lost} of {sent:,}",
                f"{lower:.0%}",
                *([sionnas_losses(mode, sinr, rng)] if sionna else []),
            ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--table", default="cub50")
    parser.add_argument("--curves", default="logistic", choices=["logistic", "measured"])
    parser.add_argument("--sionna", action="store_true", help="also decode with Sionna")
    options = parser.parse_args()
    head = ["L", "W", "user", "mode", "losses foreseen", "lost", "lost 1.6 dB lower"]
    head += ["Sionna's losses"] * options.sionna
    print_table(head, rows(options.table, options.curves, options.sionna))
