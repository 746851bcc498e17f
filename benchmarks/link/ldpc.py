"""Our decoder and chain beside Sionna's, in the waterfall, on the same blocks.

    OMP_NUM_THREADS=1 python -m benchmarks.link.ldpc

docs/benchmarks.md says how to install Sionna. Each time is the best of a few.
"""

import timeit

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Demapper, Mapper

from benchmarks.printing import print_table
from muascc.coding import Ldpc, Qam

# k, n, bits a symbol, an Es/N0 in dB at which some blocks fail, and how many Sionna decodes.
CASES = {"short": (528, 1024, 4, 6.6, 1024), "long": (8216, 16384, 4, 6.2, 128)}
# Sionna gets whichever of these batch sizes suits it best.
BATCH_BITS = (2**14, 2**16, 2**18)
REPEATS = 16


def seconds(work, repeat=5):
    return min(timeit.repeat(work, number=1, repeat=repeat))


def in_batches(step, rows, size):
    return torch.cat([step(part) for part in torch.from_numpy(rows).split(size)]).numpy()


@torch.no_grad()
def measure(name, k, n, bits, snr_db, blocks):
    rng, variance = np.random.default_rng(0), 10 ** (-snr_db / 10)
    code, qam = Ldpc(k, n, bits), Qam(bits)
    encoder = LDPC5GEncoder(k, n, num_bits_per_symbol=bits)
    decoder, mapper = LDPC5GDecoder(encoder, num_iter=20), Mapper("qam", bits)
    demapper = Demapper("app", "qam", bits)

    def our_llrs(messages):
        symbols = qam.modulate(code.encode(messages))
        noise = rng.standard_normal((len(symbols), 2 * n // bits), np.float32)
        noise *= (variance / 2) ** 0.5
        return qam.demap(symbols + noise.view(np.complex64), variance)

    def their_chain(messages):
        symbols = mapper(encoder(messages.float()))
        received = symbols + variance**0.5 * torch.randn_like(symbols)
        return decoder(demapper(received, torch.tensor(variance)))

    messages = rng.integers(0, 2, (REPEATS * blocks, k), np.uint8)
    llrs, some = our_llrs(messages), slice(blocks)
    sizes = [max(1, batch // n) for batch in BATCH_BITS]
    size = min(sizes, key=lambda s: seconds(lambda: in_batches(decoder, -llrs[:s], s), 2) / s)
    start = timeit.default_timer()
    theirs = in_batches(decoder, -llrs[some], size)
    their_rate = blocks / (timeit.default_timer() - start)
    ours, rate = code.decode(llrs, threads=1), len(llrs) / seconds(lambda: code.decode(llrs, 20, 1))
    lost = [(each[some] != messages[some]).any(axis=1).sum() for each in (ours, theirs)]
    chain = len(llrs) / seconds(lambda: code.decode(our_llrs(messages), threads=1))
    their_chain_rate = blocks / seconds(lambda: in_batches(their_chain, messages[some], size), 1)
    both = len(llrs) / seconds(lambda: code.decode(llrs, threads=2))
    if not np.array_equal(code.decode(llrs, threads=2), ours):
        raise SystemExit("two threads gave other bits")
    return [
        f"{name}: ({k:,}, {n:,}) at {snr_db} dB",
        f"{rate:,.0f} and {their_rate:.1f}: {rate / their_rate:.0f} ×",
        f"{lost[0]} and {lost[1]} of {blocks:,}",
        f"{chain:,.0f} and {their_chain_rate:.1f}: {chain / their_chain_rate:.0f} ×",
        f"{both / rate:.2f} ×",
    ]


if __name__ == "__main__":
    torch.set_num_threads(1)
    head = ["block (k, n), 16-QAM", "decoder, blocks a second", "blocks lost", "bits to bits"]
    print_table([*head, "two threads"], (measure(name, *case) for name, case in CASES.items()))
