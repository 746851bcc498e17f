"""Write digests of Sionna's codewords, which the tests hold ours to.

    python -m benchmarks.link.sionna_digests > tests/cases/ldpc_digests.csv

docs/benchmarks.md says how to install Sionna.
"""

import hashlib
from collections import Counter

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GEncoder

PER_GRAPH_AND_SET = 6


def digest(coded):
    return hashlib.sha256(coded.numpy().astype(np.uint8).tobytes()).hexdigest()[:16]


def main():
    rng, seen = np.random.default_rng(0), Counter()
    print("k,n,bits_per_symbol,base_graph,lifting_size,sha256,versions_sha256")
    while seen.total() < 2 * 8 * PER_GRAPH_AND_SET:
        k, bits = (
            int(np.exp(rng.uniform(np.log(12), np.log(8449)))),
            int(rng.choice([1, 2, 4, 6, 8])),
        )
        n = bits * int(k / rng.uniform(0.2, 0.94) / bits)
        try:
            encoder = LDPC5GEncoder(k, n, num_bits_per_symbol=bits)
        except ValueError:
            continue
        kind = encoder._bg, encoder._i_ls
        if seen[kind] < PER_GRAPH_AND_SET:
            seen[kind] += 1
            message = np.unpackbits(np.frombuffer(hashlib.shake_128(b"%d" % k).digest(k), np.uint8))
            blocks = torch.tensor(message.reshape(8, k)).float()
            digests = digest(encoder(blocks)), digest(encoder(blocks, rv=[0, 1, 2, 3]))
            print(k, n, bits, encoder._bg[-1], encoder.z, *digests, sep=",")


if __name__ == "__main__":
    main()
