"""What a layered stream costs in bits and in time, and how well `equivalent_bits` predicts it.

    OMP_NUM_THREADS=1 python -m benchmarks.codec.layers CUB_200_2011 kodak

It writes layers.csv, layers_times.csv and layers_reuse.csv in results/, in about ten minutes.
Budgets are for 256 × 256, and larger images get their share.
"""

import argparse
import time

import numpy as np
from scipy.interpolate import make_interp_spline

from benchmarks.results_file import write_result
from muascc import load_codec
from muascc.data import CUBDataModule, read_image
from muascc.data.listing import list_images
from muascc.data.pictures import to_picture, to_tensor
from muascc.models import ms_ssim
from muascc.models.variable_rate.layering import REUSED_SHARE, equivalent_bits

COMMAND = "OMP_NUM_THREADS=1 python -m benchmarks.codec.layers CUB_200_2011 kodak"
# Each of these streams is also measured without its last layer.
STREAMS = ((3000, 12000, 48000), (750, 3000, 12000, 48000))
SINGLE_BUDGETS = (750, 3000, 9600, 12000, 38400, 48000)
BIRDS = 32
TIMED_BIRDS = 4
TIMED_LAYERS = (2, 3, 4, 8)
REUSE_BIRDS = 8
REUSE_RATIOS = {600: (1.5, 4, 10, 30), 3000: (1.5, 4, 10, 30), 12000: (1.5, 4)}


def quality(codec, data, image):
    """−ln(1 − MS-SSIM), against which ln(bits) is nearly straight."""
    pair = to_tensor(codec.decompress(data))[None], to_tensor(image)[None]
    return -np.log1p(-ms_ssim(*pair).item())


def single_curve(codec, image, budgets):
    """The bits of single streams at `budgets`, and a function from a quality to such bits."""
    streams = [codec.compress(image, int(budget)) for budget in budgets]
    bits = np.array([8 * len(data) for data in streams])
    qualities = [quality(codec, data, image) for data in streams]
    line = make_interp_spline(qualities, np.log(bits), k=1)
    return bits, lambda wanted: float(np.exp(line(wanted)))


def extra_bits(codec, image):
    """For each list of budgets, the extra share of bits of layers and of independent streams."""
    scale = image.shape[0] * image.shape[1] // 256**2
    bits, bits_for = single_curve(codec, image, scale * np.array(SINGLE_BUDGETS))
    single_bits = dict(zip(SINGLE_BUDGETS, bits, strict=True))
    extras = {}
    for stream in STREAMS:
        data = codec.compress(image, [scale * budget for budget in stream])
        for budgets in (stream[:-1], stream):
            prefix = data[: scale * budgets[-1] // 8]
            layered = 8 * len(prefix) / bits_for(quality(codec, prefix, image)) - 1
            independent = sum(single_bits[budget] for budget in budgets[:-1])
            extras[budgets] = layered, independent / single_bits[budgets[-1]]
    return extras


def cost_rows(codec, image_sets):
    for name, images in image_sets.items():
        by_image = [extra_bits(codec, image) for image in images]
        for budgets in sorted(by_image[0], key=len):
            layered, independent = 100 * np.array([extras[budgets] for extras in by_image]).T
            yield {
                "images": name,
                "layers": len(budgets),
                "budgets (bits)": " / ".join(f"{budget:,}" for budget in budgets),
                "extra bits (%)": f"{layered.mean():.1f}",
                "standard error": f"{layered.std(ddof=1) / np.sqrt(len(images)):.1f}",
                "worst image (%)": f"{layered.max():.1f}",
                "independent streams (%)": f"{independent.mean():.1f}",
            }


def time_rows(codec, images):
    codec.decompress(codec.compress(images[0], [3000, 12000]))  # Compiles the coder.
    for layers in (1, *TIMED_LAYERS):
        bits = 48000
        if layers > 1:
            bits = np.geomspace(3000, 48000, layers).round().tolist()
        start = time.process_time()
        streams = [codec.compress(image, bits) for image in images]
        middle = time.process_time()
        for data in streams:
            codec.decompress(data)
        coding = (middle - start) / len(images)
        decoding = (time.process_time() - middle) / len(images)
        yield {
            "layers": layers,
            "coding (s)": f"{coding:.2f}",
            "coding per layer (s)": f"{coding / layers:.2f}",
            "decoding (s)": f"{decoding:.3f}",
            "decoding per layer (s)": f"{decoding / layers:.3f}",
        }


def measured_equivalents(codec, images):
    """For each pair of budgets, the single stream's bits at its quality, as a geometric mean."""
    logs = {}
    for image in images:
        _, bits_for = single_curve(codec, image, np.geomspace(600, 90000, 10))
        for base, ratios in REUSE_RATIOS.items():
            for ratio in ratios:
                budgets = base, int(base * ratio)
                bits = bits_for(quality(codec, codec.compress(image, budgets), image))
                logs.setdefault(budgets, []).append(np.log(bits))
    return {budgets: np.exp(np.mean(values)) for budgets, values in logs.items()}


def best_share(equivalents):
    """The reused share with the least squared relative error."""
    bases, totals = np.array(list(equivalents)).T
    measured = np.array(list(equivalents.values()))
    leverage = bases / measured
    return np.sum(leverage * (1 - (totals - bases) / measured)) / np.sum(leverage**2)


def reuse_rows(codec, images):
    for (base, total), measured in measured_equivalents(codec, images).items():
        error = equivalent_bits([base, total]) / measured - 1
        yield {
            "base (bits)": base,
            "both layers (bits)": total,
            "equivalent bits": round(measured),
            "reused share": f"{(measured - (total - base)) / base:.2f}",
            "prediction's error (%)": f"{100 * error:.1f}",
        }


def birds(root, split, count):
    """Images from all over a split, which is sorted by class."""
    dataset = CUBDataModule(root=root).dataset(split)
    numbers = np.linspace(0, len(dataset) - 1, count).astype(int)
    return [to_picture(dataset[number][0]) for number in numbers.tolist()]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cub")
    parser.add_argument("kodak")
    parser.add_argument("--only", choices=("fit", "reuse", "times", "cost"), help="one part")
    options = parser.parse_args()
    codec = load_codec()

    if options.only in (None, "fit"):
        share = best_share(measured_equivalents(codec, birds(options.cub, "fit", REUSE_BIRDS)))
        print(f"The fit split gives a reused share of {share:.2f}; REUSED_SHARE is {REUSED_SHARE}.")
    if options.only in (None, "reuse"):
        about = (
            f"The single stream that matches two layers in MS-SSIM, on {REUSE_BIRDS} held-out "
            f"birds, and the error of predicting it with a reused share of {REUSED_SHARE}, which "
            "was fitted on other birds."
        )
        images = birds(options.cub, "held_out", REUSE_BIRDS)
        write_result("layers_reuse", reuse_rows(codec, images), about, [COMMAND])
    if options.only in (None, "times"):
        about = (
            f"CPU time for 48,000 bits of an image of 256 × 256, as a mean over {TIMED_BIRDS} "
            "birds. One layer is the single stream, and the others rise evenly from 3,000 bits."
        )
        images = birds(options.cub, "held_out", TIMED_BIRDS)
        write_result("layers_times", time_rows(codec, images), about, [COMMAND])
    if options.only in (None, "cost"):
        kodak = [np.array(read_image(path)) for path in list_images(options.kodak)]
        about = (
            "The bits that a layered stream needs beyond a single stream of the same MS-SSIM, as a "
            f"mean over {BIRDS} held-out birds and the {len(kodak)} Kodak images. Budgets are for "
            "256 × 256, and six times as large on Kodak. Independent streams are one single stream "
            "for each budget."
        )
        image_sets = {"CUB": birds(options.cub, "held_out", BIRDS), "Kodak": kodak}
        write_result("layers", cost_rows(codec, image_sets), about, [COMMAND])


if __name__ == "__main__":
    main()
