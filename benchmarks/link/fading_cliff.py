"""The cliff of 16-QAM at rate 1/2 under fast Rayleigh fading, in `muascc-send` and in Sionna.

    OMP_NUM_THREADS=1 python -m benchmarks.link.fading_cliff

docs/benchmarks.md says how to install Sionna. A picture here is one packet.
"""

import tempfile
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Demapper, Mapper

from benchmarks.printing import print_table
from muascc.evaluation import LinkSettings, send_pictures

LENGTH, PACKETS, SIDE = 512, 600, 16
SNRS_DB = (7.5, 8, 8.5, 9, 9.5, 10)


class Filler:
    def compress(self, picture, bits):
        return np.random.default_rng(0).bytes(bits // 8)

    def decompress(self, stream):
        return np.zeros((SIDE, SIDE, 3), np.uint8)


def ours():
    keys = {"mode": "16qam-1/2", "channel": "fast-rayleigh", "blocklength": LENGTH}
    ratio = LENGTH / (3 * SIDE**2)
    settings = LinkSettings(snr_db=SNRS_DB, bandwidth_ratio=ratio, repeats=PACKETS, **keys)
    with tempfile.TemporaryDirectory() as folder:
        Image.new("RGB", (SIDE, SIDE)).save(Path(folder, "black.png"))
        rows = send_pictures([folder], [Filler()], settings)
    return [row.damaged_share for row in rows], round(4 * LENGTH * rows[0].code_rate)


@torch.no_grad()
def sionnas(k, snr_db):
    encoder = LDPC5GEncoder(k, 4 * LENGTH, num_bits_per_symbol=4)
    decoder, variance = LDPC5GDecoder(encoder, num_iter=20), 10 ** (-snr_db / 10)
    messages = torch.randint(2, (PACKETS, k)).float()
    symbols = Mapper("qam", 4)(encoder(messages))
    gains = torch.randn_like(symbols)
    equalised = symbols + variance**0.5 * torch.randn_like(symbols) / gains
    llrs = Demapper("app", "qam", 4)(equalised, variance / gains.abs() ** 2)
    decoded = torch.cat([decoder(part) for part in llrs.split(32)])
    return (decoded != messages).any(dim=1).float().mean().item()


def cliff(shares):
    """The SNR at which one packet in ten is lost."""
    return np.interp(np.log(0.1), np.log(np.maximum(shares, 1e-4))[::-1], SNRS_DB[::-1])


if __name__ == "__main__":
    torch.manual_seed(0)
    lost, k = ours()
    found = {"`muascc-send`": lost, "Sionna": [sionnas(k, snr_db) for snr_db in SNRS_DB]}
    head = ["packets lost at", *(f"{snr_db:g} dB" for snr_db in SNRS_DB), "10% at (dB)"]
    rows = ([n, *(f"{x:.1%}" for x in own), f"{cliff(own):.2f}"] for n, own in found.items())
    print_table(head, rows)
