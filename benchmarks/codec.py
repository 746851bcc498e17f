"""The shipped codec beside HEVC and CompressAI, with real bytes.

    OMP_NUM_THREADS=1 python benchmarks/codec.py rates cub CUB_200_2011 [--images N]
    OMP_NUM_THREADS=1 python benchmarks/codec.py rates kodak kodak
    OMP_NUM_THREADS=1 python benchmarks/codec.py times kodak

HEVC is in its strongest form: one rate factor for all the images, and no header. Ours gives
every image the same budget, and counts its header.
"""

import argparse
import timeit
from functools import partial

import numpy as np
import torch
from compressai.zoo import image_models
from printing import print_table
from scipy.interpolate import PchipInterpolator

from muascc import load_codec
from muascc.data import CUBDataModule, read_image
from muascc.data.images import list_images
from muascc.models import CompressAiCodec, HevcCodec, ms_ssim, psnr_db
from muascc.models.baselines.hevc_codec import AdaptiveHevcCodec
from muascc.models.malloc_tuning import keep_freed_memory
from muascc.pictures import to_picture, to_tensor

BITS_AT_256 = (3000, 5000, 8500, 14000, 24000, 40000, 62000, 93000)
RATE_FACTORS = (51, 47, 43, 39, 35, 31, 27, 23)


def point(pictures, codec_for, **options):
    """Mean bits a pixel, MS-SSIM and PSNR."""
    rows = []
    for picture in pictures:
        codec = codec_for(picture.shape[:2])
        data = codec.compress(picture, **options)
        pair = to_tensor(codec.decompress(data))[None], to_tensor(picture)[None]
        rows.append([24 * len(data) / picture.size, ms_ssim(*pair).item(), psnr_db(*pair).item()])
    return np.mean(rows, axis=0)


def log_rate(curve):
    """ln(bits a pixel) as a function of −ln(1 − MS-SSIM); NaN beyond the curve."""
    return PchipInterpolator(-np.log1p(-curve[:, 1]), np.log(curve[:, 0]), extrapolate=False)


def bd_rate(curve, reference):
    ours, theirs = log_rate(curve), log_rate(reference)
    low, high = max(ours.x[0], theirs.x[0]), min(ours.x[-1], theirs.x[-1])
    return np.expm1((ours.integrate(low, high) - theirs.integrate(low, high)) / (high - low))


def rates(options):
    if options.set == "cub":
        images = CUBDataModule(root=options.folder).dataset("held_out")
        pictures = [to_picture(images[n][0]) for n in range(len(images))[: options.images]]
    else:
        pictures = [np.array(read_image(p)) for p in list_images(options.folder)[: options.images]]
    codec, scale = load_codec(options.weights), pictures[0].size / (3 * 256**2)
    ours = np.array([point(pictures, lambda _: codec, bits=int(scale * b)) for b in BITS_AT_256])
    hevc = np.array([point(pictures, partial(AdaptiveHevcCodec, crf)) for crf in RATE_FACTORS])
    saved = ours[:, 0] / np.exp(log_rate(hevc)(-np.log1p(-ours[:, 1]))) - 1
    their_psnr = PchipInterpolator(np.log(hevc[:, 0]), hevc[:, 2], extrapolate=False)
    print_table(
        ["bits a pixel", "MS-SSIM", "bits against HEVC's", "PSNR (dB)", "HEVC's PSNR at that rate"],
        (
            [f"{bpp:.3f}", f"{quality:.4f}", f"{change:+.1%}", f"{psnr:.2f}", f"{theirs:.2f}"]
            for (bpp, quality, psnr), change, theirs in zip(
                ours, saved, their_psnr(np.log(ours[:, 0])), strict=True
            )
        ),
    )
    print(
        f"BD-rate over {len(pictures)} images: {bd_rate(ours[:6], hevc):+.1%} up to 0.61 bits a "
        f"pixel, and {bd_rate(ours, hevc):+.1%} over the whole range."
    )


def times(options):
    picture = np.array(read_image(list_images(options.folder)[0]))
    codec, bits = load_codec(options.weights), int(0.4 * picture.size / 3)

    def row(name, work, repeat=5):
        return [name, f"{min(timeit.repeat(work, number=1, repeat=repeat)):.2f}"]

    def rows():
        yield row("ours, decoding", partial(codec.decompress, codec.compress(picture, bits)))
        for name, repeat in ("mbt2018-mean", 5), ("cheng2020-attn", 1):
            other = CompressAiCodec(image_models[name](quality=3))
            work = partial(other.decompress, other.compress(picture))
            yield row(f"CompressAI's `{name}`, decoding", work, repeat)
        yield row("ours, coding to the budget", partial(codec.compress, picture, bits))
        yield row(
            "x265, searching for the same budget", partial(HevcCodec().compress, picture, bits)
        )

    print_table(["at 0.4 bits a pixel", "seconds"], rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--weights", help="a training's out_dir; by default, those that ship")
    commands = parser.add_subparsers(required=True)
    curves, clock = commands.add_parser("rates"), commands.add_parser("times")
    curves.add_argument("set", choices=["cub", "kodak"])
    curves.add_argument("--images", type=int, help="only the first so many")
    for command, action in (curves, rates), (clock, times):
        command.add_argument("folder")
        command.set_defaults(action=action)
    keep_freed_memory()
    with torch.no_grad():
        (arguments := parser.parse_args()).action(arguments)
