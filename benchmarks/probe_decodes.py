"""How many decodes each probe mode needs for the same worst-case standard error.

    python benchmarks/probe_decodes.py runs/cpu --cub /path/to/CUB_200_2011 --images 80
    python benchmarks/probe_decodes.py runs/quick

Direct injection decodes every image at every BER. The mixture is then given more and more trials,
on the same images and rung, until its largest standard error is no larger.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from muascc import load_table
from muascc.codecs.digital import HyperpriorRung
from muascc.data.cub import CUBDataModule
from muascc.data.photographs import PhotographsDataModule
from muascc.models.hyperprior.network import Hyperprior, SemanticDecoder
from muascc.models.weights import load_network
from muascc.training.engine.runtime import Runtime
from muascc.training.probe.callback import BitFlipProbe
from muascc.training.probe.module import ProbeModule
from muascc.training.recipe import ProbeSettings


def measure(codec, semantic, data, settings):
    """The number of decodes, each task's largest standard error, and the mean bits."""
    module = ProbeModule(HyperpriorRung, [codec, semantic], data, settings)
    with tempfile.TemporaryDirectory() as folder:
        probe = BitFlipProbe("probe", settings, module.images, Path(folder, "rung.json"))
        Runtime("cpu", progress=False).test(module, "probe", probe)
        rungs = [rung for (rung,) in load_table(probe.path).ladders.values()]
    errors = np.array([max(rung.measured.standard_error) for rung in rungs])
    return probe.decodes, errors, rungs[0].source_bits


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path, help="the out_dir of a training; its top rung is probed")
    parser.add_argument("--cub", help="CUB's folder; without it, the photographs of quick")
    parser.add_argument("--images", type=int, default=192)
    options = parser.parse_args()
    run = options.run
    table = load_table(run)
    files = table.ladders["data"][-1].details["weights"]
    codec = load_network(Hyperprior, run / files["codec"]["file"])
    semantic = load_network(SemanticDecoder, run / files["semantic"]["file"])
    if options.cub:
        data = CUBDataModule(root=options.cub, image_size=table.image_size[0])
    else:
        data = PhotographsDataModule(image_size=table.image_size[0], crops_per_region=8)
    settings = ProbeSettings(**table.provenance["config"]["probe"] | {"images": options.images})

    direct, target, bits = measure(codec, semantic, data, replace(settings, mode="direct"))
    print("| mode | decodes | worst SE, 1 − MS-SSIM | worst SE, error rate | fewer decodes |")
    print(f"|---|---|---|---|---|\n| direct | {direct:,} | {target[0]:.4f} | {target[1]:.4f} | |")
    for trials in (16, 24, 32, 48, 64, 96, 128, 192):
        decodes, errors, _ = measure(codec, semantic, data, replace(settings, trials=trials))
        cells = f"{decodes:,} | {errors[0]:.4f} | {errors[1]:.4f} | {direct / decodes:.1f} ×"
        print(f"| mixture, {trials} trials | {cells} |")
        if (errors <= target).all():
            break
    hit = np.mean([1 - (1 - ber) ** bits for ber in settings.bers])
    print(f"\nAbout {hit:.0%} of direct injection's streams hold an error at all.")


if __name__ == "__main__":
    main()
