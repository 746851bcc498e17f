"""The shipped codec's rate and distortion beside the usual codecs', with real bytes.

    python -m benchmarks.codec.rates CUB_200_2011 kodak [--images N]

HEVC is in its strongest form: one rate factor for all the images, and no header. Ours gives
every image the same budget, and counts its header. Curves are kept in the --out-dir, where the
figure goes, so other weights need no second measurement of the other codecs.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy.interpolate import PchipInterpolator

from benchmarks.codec.published import HYPERPRIOR
from benchmarks.printing import print_table
from muascc import load_codec, load_table
from muascc.data import CUBDataModule, read_image
from muascc.data.images import list_images
from muascc.models import PillowCodec, ms_ssim, psnr_db
from muascc.models.baselines.hevc_codec import AdaptiveHevcCodec
from muascc.models.malloc_tuning import keep_freed_memory
from muascc.models.variable_rate.codec import weights_file
from muascc.models.weights import file_sha256
from muascc.pictures import to_picture, to_tensor
from muascc.reporting.figures import style

BITS_AT_256 = (3000, 5000, 8500, 14000, 24000, 40000, 62000, 93000)
RATE_FACTORS = (51, 47, 43, 39, 35, 31, 27, 23, 19)
QUALITIES = {"AVIF": (0, 15, 30, 50, 75), "WebP": (0, 10, 40, 75, 88), "JPEG": (5, 12, 30, 60, 80)}
OURS, LADDER, PUBLISHED = "Variable rate", "The paper's ladder, from cub50", "Published hyperprior"
COLOURS = {OURS: "#D55E00", "HEVC": "#009E73", "AVIF": "#CC79A7", "WebP": "#E69F00"}
COLOURS |= {"JPEG": "#777777", LADDER: "#0072B2", PUBLISHED: "#000000"}


def point(pictures, codec_for, **options):
    """Mean bits a pixel, MS-SSIM and PSNR."""
    rows = []
    for picture in pictures:
        codec = codec_for(picture.shape[:2])
        data = codec.compress(picture, **options)
        pair = to_tensor(codec.decompress(data))[None], to_tensor(picture)[None]
        rows.append([24 * len(data) / picture.size, ms_ssim(*pair).item(), psnr_db(*pair).item()])
    return np.mean(rows, axis=0)


def measured(pictures, stem, weights):
    """Each codec's curve, from the files that start with `stem` where they are there."""
    codec, scale = load_codec(weights), pictures[0].size / (3 * 256**2)

    def kept(name, points):
        if not (path := Path(f"{stem}-{len(pictures)}-{name}.csv")).exists():
            np.savetxt(path, list(points), delimiter=",", header="bpp,ms_ssim,psnr_db")
        return np.loadtxt(path, delimiter=",")

    def pillow(name, quality):
        return point(pictures, lambda _: PillowCodec(name.lower(), quality))

    hevc = (point(pictures, partial(AdaptiveHevcCodec, crf)) for crf in RATE_FACTORS)
    others = {"HEVC": kept("HEVC", hevc)}
    others |= {name: kept(name, map(partial(pillow, name), q)) for name, q in QUALITIES.items()}
    ours = (point(pictures, lambda _: codec, bits=int(scale * bits)) for bits in BITS_AT_256)
    return {OURS: kept(file_sha256(weights_file(weights))[:12], ours), **others}


def log_rate(curve):
    """ln(bits a pixel) as a function of −ln(1 − MS-SSIM); NaN beyond the curve."""
    return PchipInterpolator(-np.log1p(-curve[:, 1]), np.log(curve[:, 0]), extrapolate=False)


def bd_rate(curve, reference):
    ours, theirs = log_rate(curve), log_rate(reference)
    low, high = max(ours.x[0], theirs.x[0]), min(ours.x[-1], theirs.x[-1])
    return np.expm1((ours.integrate(low, high) - theirs.integrate(low, high)) / (high - low))


def print_against_hevc(title, ours, hevc):
    saved = ours[:, 0] / np.exp(log_rate(hevc)(-np.log1p(-ours[:, 1]))) - 1
    their_psnr = PchipInterpolator(np.log(hevc[:, 0]), hevc[:, 2], extrapolate=False)
    print(
        f"{title}: BD-rate {bd_rate(ours[:6], hevc):+.1%} up to 0.61 bits a pixel, and "
        f"{bd_rate(ours, hevc):+.1%} over the whole range."
    )
    print_table(
        ["bits a pixel", "MS-SSIM", "bits against HEVC's", "PSNR (dB)", "HEVC's PSNR at that rate"],
        (
            [f"{bpp:.3f}", f"{quality:.4f}", f"{change:+.1%}", f"{psnr:.2f}", f"{theirs:.2f}"]
            for (bpp, quality, psnr), change, theirs in zip(
                ours, saved, their_psnr(np.log(ours[:, 0])), strict=True
            )
        ),
    )


def draw(sets, folder):
    with style.paper_style():
        figure, panels = style.new_panels(list(sets))
        for axes, curves in zip(panels, sets.values(), strict=True):
            for name, curve in curves.items():
                look = style.line_style(list(COLOURS).index(name), color=COLOURS[name])
                axes.semilogx(curve[:, 0], -10 * np.log10(1 - curve[:, 1]), label=name, **look)
            axes.set_xticks(ticks := (0.05, 0.1, 0.2, 0.5, 1), map(str, ticks))
        style.label_panels(panels, "Bits a pixel", "MS-SSIM (dB)")
        style.add_legend(figure)
        style.save_chart(style.Chart("codec", "", figure), folder)


@torch.no_grad()
def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cub")
    parser.add_argument("kodak")
    parser.add_argument("--images", type=int, help="only the first so many held-out images of CUB")
    parser.add_argument("--weights", default="shipped", help="or a training's out_dir")
    parser.add_argument("--out-dir", type=Path, default="runs/rates")
    options = parser.parse_args()
    options.out_dir.mkdir(parents=True, exist_ok=True)
    keep_freed_memory()

    held_out = CUBDataModule(root=options.cub).dataset("held_out")
    birds = [to_picture(held_out[n][0]) for n in range(len(held_out))[: options.images]]
    kodak = [np.array(read_image(path)) for path in list_images(options.kodak)]
    rungs = load_table("cub50").ladders["data"][::2]
    ladder = np.array([[rung.source_bits / 256**2, 1 - rung.clean_distortion] for rung in rungs])
    sets = {}
    for name, pictures, known in (
        ("CUB", birds, {LADDER: ladder}),
        ("Kodak", kodak, {PUBLISHED: HYPERPRIOR}),
    ):
        title = f"{name}, {len(pictures)} images"
        sets[title] = curves = measured(pictures, options.out_dir / name, options.weights) | known
        print_against_hevc(title, curves[OURS], curves["HEVC"])
    print(f"Against the published hyperprior: BD-rate {bd_rate(curves[OURS], HYPERPRIOR):+.1%}.")
    draw(sets, options.out_dir)


if __name__ == "__main__":
    main()
