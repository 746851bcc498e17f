"""A ladder on its held-out images, beside the clean classifier and HEVC on the same images.

    python benchmarks/ladder.py runs/cpu runs/check --data-root data/cub

results/README.md has the commands that make these folders. HEVC is in its strongest form, and is
left out if the first folder has none.
"""

import argparse

import numpy as np
import torch
from printing import print_table
from torch.utils.data import DataLoader

from muascc import load_table
from muascc.codecs.stored import TableCodecs
from muascc.data.pictures import size_of, to_picture, to_tensor
from muascc.distortion.curves import largest_error
from muascc.evaluation.simulation import SimulationSettings
from muascc.evaluation.simulation.sources import open_source
from muascc.models.baselines.hevc import X265
from muascc.models.classifier import Classifier
from muascc.models.metrics import ms_ssim
from muascc.simulation.statistics import share_estimate


def hevc_point(rung, weights, batches):
    """Mean bits, 1 − MS-SSIM and error rate at the quality of a semantic `rung`."""
    classifier = weights.find(Classifier, rung.details["weights"]["classifier"]).network
    x265 = X265(rung.details["crf"], adaptive=True)
    columns = []
    for images, labels in batches:
        streams = [x265.encode(to_picture(image)) for image in images]
        pictures = torch.stack([to_tensor(x265.decode(data, size_of(images))) for data in streams])
        wrong = classifier(pictures).argmax(dim=1) != labels
        columns.append([[8 * len(data) for data in streams], 1 - ms_ssim(pictures, images), wrong])
    return np.concatenate(columns, axis=1).mean(axis=1)


def at_equal_bits(points, bits):
    """MS-SSIM and accuracy, interpolated on logarithmic axes and never beyond the points."""
    lengths, *distortions = np.log(points).T
    if not lengths[0] <= np.log(bits) <= lengths[-1]:
        return ["", ""]
    data, semantic = (np.exp(np.interp(np.log(bits), lengths, each)) for each in distortions)
    return [f"{1 - data:.4f}", f"{100 * (1 - semantic):.1f}"]


def row(fitted, held_out):
    """One rung's own cells. Both arguments are its (data, semantic) pair."""
    data, semantic = held_out
    misses = [largest_error(a.logistic, b.measured) for a, b in zip(fitted, held_out, strict=True)]
    return [
        f"{data.source_bits:,.0f}",
        f"{1 - data.clean_distortion:.4f}",
        f"{100 * (1 - semantic.clean_distortion):.1f}",
        f"{100 * (semantic.details['untuned_error'] - semantic.clean_distortion):+.1f}",
        ", ".join(f"{rung.fit_error:.3f}" for rung in fitted),
        ", ".join(f"{miss:.3f}" for miss in misses),
    ]


@torch.no_grad()
def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", help="the out_dir of a training")
    parser.add_argument("check", help="the out_dir of its probe with probe.split=held_out")
    parser.add_argument("--data-root", help="the data set it was trained on")
    options = parser.parse_args()
    table, check = load_table(options.run), load_table(options.check)
    if check.provenance["split"] != "held_out":
        parser.error(f"{options.check} was not measured with probe.split=held_out")

    settings = SimulationSettings(data={"root": options.data_root}, device="cpu")
    weights = TableCodecs(table)
    count = check.ladders["data"][0].details["images"]
    images = open_source(table, settings, squares=True).images
    batches = DataLoader(images, batch_size=8, sampler=range(count))

    head = ["rung", "bits", "MS-SSIM", "accuracy (%)", "gain from tuning"]
    head += ["logistic's error, fit", "logistic's error, held out"]
    pairs = (zip(*each.ladders.values(), strict=True) for each in (table, check))
    rows = [[str(n), *row(*both)] for n, both in enumerate(zip(*pairs, strict=True))]
    if (path := table.path.with_name("hevc-strong.json")).exists():
        rungs = [rung for rung in load_table(path).ladders["semantic"] if "crf" in rung.details]
        points = [hevc_point(rung, weights, batches) for rung in (*rungs[:-1:2], rungs[-1])]
        head += ["HEVC's MS-SSIM", "HEVC's accuracy (%)"]
        for cells, rung in zip(rows, check.ladders["data"], strict=True):
            cells += at_equal_bits(points, rung.source_bits)
    print_table(head, rows)

    clean = weights.find(Classifier, table.provenance["classifier"]["weights"]).network
    right = np.concatenate([clean(images).argmax(dim=1) == labels for images, labels in batches])
    summary = "{mean:.1%} [{low:.1%}, {high:.1%}]".format_map(share_estimate(right * 1.0))
    print(f"On these {count:,} images, the clean classifier scores {summary}.")


if __name__ == "__main__":
    main()
