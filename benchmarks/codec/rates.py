"""The shipped codec's rate and distortion beside the usual codecs', with real bytes.

    python -m benchmarks.codec.rates CUB_200_2011 kodak [--ladder runs/cpu] [--images N]

HEVC is in its strongest form: one rate factor for all the images, and no header. Ours counts its
header, and is measured with one quality for all the images, and with one budget for each. Curves
are kept in the --out-dir, where the figure goes, so other weights need no second measurement of
the other codecs.
"""

import argparse
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import torch
from scipy.interpolate import PchipInterpolator

from benchmarks.codec.published import HYPERPRIOR
from benchmarks.printing import print_table
from muascc import load_codec, load_table
from muascc.codecs.stored import TableCodecs
from muascc.data import CUBDataModule, read_image
from muascc.data.listing import list_images
from muascc.data.pictures import to_picture, to_tensor
from muascc.models import PillowCodec, ms_ssim, psnr_db
from muascc.models.baselines.hevc import X265
from muascc.models.hyperprior.bitstream import StreamCoder
from muascc.models.hyperprior.network import Hyperprior
from muascc.models.variable_rate.codec import weights_file
from muascc.reporting.curves.rows import CURVE, PANEL, tidy_rows
from muascc.reporting.figures.panels import Axis, Layer, draw_panels
from muascc.reporting.figures.style import Chart, paper_style, save_chart
from muascc.storage.digests import file_digest

BITS_AT_256 = (3000, 5000, 8500, 14000, 24000, 40000, 62000, 93000)
RATE_FACTORS = (51, 47, 43, 39, 35, 31, 27, 23, 19)
QUALITIES = {"AVIF": (0, 15, 30, 50, 75), "WebP": (0, 10, 40, 75, 88), "JPEG": (5, 12, 30, 60, 80)}
OUR_QUALITIES = (0.1, 0.2, 0.32, 0.44, 0.56, 0.68, 0.8, 0.92)
OURS, BUDGETS = "Variable rate", "Variable rate, equal budgets"
LADDER, PUBLISHED = "The paper's ladder", "Published hyperprior"
DRAWN = (OURS, "HEVC", "AVIF", "WebP", "JPEG", LADDER, PUBLISHED)


def point(pictures, send):
    """Mean bits a pixel, MS-SSIM and PSNR. `send` gives a picture's stream and what it shows."""
    rows = []
    for picture in pictures:
        data, shown = send(picture)
        pair = to_tensor(shown)[None], to_tensor(picture)[None]
        rows.append([24 * len(data) / picture.size, ms_ssim(*pair).item(), psnr_db(*pair).item()])
    return np.mean(rows, axis=0)


def through(codec, picture, method="compress", **options):
    data = getattr(codec, method)(picture, **options)
    return data, codec.decompress(data)


def through_hevc(rate_factor, picture):
    x265 = X265(rate_factor, adaptive=True)
    data = x265.encode(picture)
    return data, x265.decode(data, picture.shape[:2])


def ladder_senders(folder):
    """Every other rung of the paper's ladder, from the training in `folder`."""
    table = load_table(folder)
    weights = TableCodecs(table)

    def send(rung, picture):
        network = weights.find(Hyperprior, rung.details["weights"]["codec"]).network
        coder, size = coder_of(network), picture.shape[:2]
        (data,) = coder.encode(network.analyse(to_tensor(picture)[None]))
        return data, to_picture(network.synthesise(coder.decode([data], size), size)[0])

    coder_of = lru_cache(maxsize=1)(StreamCoder)
    return [partial(send, rung) for rung in table.ladders["data"][::2]]


def shipped_ladder():
    """The curve of `cub50`'s table, which is of other images and has no mean PSNR."""
    rungs = load_table("cub50").ladders["data"][::2]
    return np.array([[rung.source_bits / 256**2, 1 - rung.clean_distortion] for rung in rungs])


def measured(pictures, stem, weights, ladder):
    """Each codec's curve, from the files that start with `stem` where they are there."""
    ours, scale = partial(through, load_codec(weights)), pictures[0].size / (3 * 256**2)

    def kept(name, senders):
        if not (path := Path(f"{stem}-{len(pictures)}-{name}.csv")).exists():
            points = [point(pictures, send) for send in senders]
            np.savetxt(path, points, delimiter=",", header="bpp,ms_ssim,psnr_db")
        return np.loadtxt(path, delimiter=",")

    curves = {"HEVC": kept("HEVC", [partial(through_hevc, factor) for factor in RATE_FACTORS])}
    for name, qualities in QUALITIES.items():
        curves[name] = kept(
            name, [partial(through, PillowCodec(name.lower(), q)) for q in qualities]
        )
    if ladder:
        curves[LADDER] = kept(file_digest(load_table(ladder).path)[:12], ladder_senders(ladder))
    name = file_digest(weights_file(weights))[:12]
    by_quality = [partial(ours, method="compress_at", quality=q) for q in OUR_QUALITIES]
    by_budget = [partial(ours, bits=int(scale * bits)) for bits in BITS_AT_256]
    return {OURS: kept(f"{name}-quality", by_quality), BUDGETS: kept(name, by_budget), **curves}


def log_rate(curve):
    """ln(bits a pixel) as a function of −ln(1 − MS-SSIM); NaN beyond the curve."""
    return PchipInterpolator(-np.log1p(-curve[:, 1]), np.log(curve[:, 0]), extrapolate=False)


def at_rates(curve, rates):
    """The curve at other bits a pixel; NaN beyond it."""
    columns = np.column_stack([np.log1p(-curve[:, 1]), curve[:, 2]])
    logs, psnrs = PchipInterpolator(np.log(curve[:, 0]), columns, extrapolate=False)(
        np.log(rates)
    ).T
    return np.column_stack([rates, -np.expm1(logs), psnrs])


def saving(curve, reference):
    """The change in bits at each point's MS-SSIM."""
    return curve[:, 0] / np.exp(log_rate(reference)(-np.log1p(-curve[:, 1]))) - 1


def bd_rate(curve, reference):
    ours, theirs = log_rate(curve), log_rate(reference)
    low, high = max(ours.x[0], theirs.x[0]), min(ours.x[-1], theirs.x[-1])
    return np.expm1((ours.integrate(low, high) - theirs.integrate(low, high)) / (high - low))


def print_against_hevc(title, curves):
    rates, hevc = np.array(BITS_AT_256) / 256**2, curves["HEVC"]
    ours = at_rates(curves[OURS], rates)
    for name, curve in ((OURS, ours), (BUDGETS, curves[BUDGETS])):
        print(
            f"{title}. {name}: BD-rate {bd_rate(curve[:6], hevc):+.1%} up to 0.61 bits a pixel, "
            f"and {bd_rate(curve, hevc):+.1%} over the whole range."
        )
    columns = {
        "bits a pixel": (rates, ".3f"),
        "MS-SSIM": (ours[:, 1], ".4f"),
        "bits against HEVC's": (saving(ours, hevc), "+.1%"),
        "with equal budgets": (saving(curves[BUDGETS], hevc), "+.1%"),
        "PSNR (dB)": (ours[:, 2], ".2f"),
        "HEVC's": (at_rates(hevc, rates)[:, 2], ".2f"),
    }
    if LADDER in curves:
        columns["the paper's ladder's"] = at_rates(curves[LADDER], rates)[:, 2], ".2f"
    cells = [
        ["" if np.isnan(value) else format(value, form).replace("-", "−") for value in values]
        for values, form in columns.values()
    ]
    print_table(list(columns), zip(*cells, strict=True))


def draw(sets, folder):
    records = []
    for title, curves in sets.items():
        for name in filter(curves.__contains__, DRAWN):
            for bpp, score in curves[name][:, :2]:
                decibels = -10 * np.log10(1 - score)
                records.append({PANEL: title, CURVE: name, "bpp": bpp, "decibels": decibels})
    with paper_style():
        axes = Axis("Bits a pixel", "log"), Axis("MS-SSIM (dB)")
        figure = draw_panels(tidy_rows(records), [Layer("bpp", "decibels")], *axes)
        save_chart(Chart("codec", "", figure), folder)


@torch.no_grad()
def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cub")
    parser.add_argument("kodak")
    parser.add_argument("--images", type=int, help="only the first so many held-out images of CUB")
    parser.add_argument("--weights", default="shipped", help="or a training's out_dir")
    parser.add_argument("--ladder", help="the out_dir of experiment=cpu, to measure it on CUB too")
    parser.add_argument("--out-dir", type=Path, default="runs/rates")
    options = parser.parse_args()
    options.out_dir.mkdir(parents=True, exist_ok=True)

    held_out = CUBDataModule(root=options.cub).dataset("held_out")
    birds = [to_picture(held_out[n][0]) for n in range(len(held_out))[: options.images]]
    kodak = [np.array(read_image(path)) for path in list_images(options.kodak)]
    sets = {}
    for name, pictures, ladder, known in (
        ("CUB", birds, options.ladder, {}),
        ("Kodak", kodak, None, {PUBLISHED: HYPERPRIOR}),
    ):
        title, stem = f"{name}, {len(pictures)} images", options.out_dir / name
        sets[title] = curves = measured(pictures, stem, options.weights, ladder) | known
        print_against_hevc(title, curves)
        if name == "CUB":
            curves.setdefault(LADDER, shipped_ladder())
    print(f"Against the published hyperprior: BD-rate {bd_rate(curves[OURS], HYPERPRIOR):+.1%}.")
    draw(sets, options.out_dir)


if __name__ == "__main__":
    main()
