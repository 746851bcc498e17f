"""The shipped codec's times on one picture, beside CompressAI's models and x265.

OMP_NUM_THREADS=1 python -m benchmarks.codec.times kodak
"""

import argparse
import timeit
from functools import partial

import numpy as np
import torch
from compressai.zoo import image_models

from benchmarks.printing import print_table
from muascc import load_codec
from muascc.data import read_image
from muascc.data.listing import list_images
from muascc.models import CompressAiCodec, HevcCodec


def row(name, work, repeat=3):
    return [name, f"{min(timeit.repeat(work, number=1, repeat=repeat)):.2f}"]


def rows(codec, picture):
    bits = int(0.4 * picture.size / 3)
    yield row("ours, decoding", partial(codec.decompress, codec.compress(picture, bits)))
    for name, repeat in ("mbt2018-mean", 3), ("cheng2020-attn", 1):
        other = CompressAiCodec(image_models[name](quality=3))
        work = partial(other.decompress, other.compress(picture))
        yield row(f"CompressAI's `{name}`, decoding", work, repeat)
    yield row("ours, coding to the budget", partial(codec.compress, picture, bits))
    yield row("x265, searching for the same budget", partial(HevcCodec().compress, picture, bits))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="its first picture is used")
    parser.add_argument("--weights", help="a training's out_dir; by default, those that ship")
    options = parser.parse_args()
    first = np.array(read_image(list_images(options.folder)[0]))
    with torch.no_grad():
        print_table(["at 0.4 bits a pixel", "seconds"], rows(load_codec(options.weights), first))
