"""The accuracy of every rung of features, on the `fit` images and on the held-out ones.

python -m benchmarks.codec.features CUB_200_2011 [--table runs/best]
"""

import argparse

import torch
from torch.utils.data import DataLoader

from benchmarks.printing import print_table
from muascc import load_table
from muascc.codecs.stored import TableCodecs
from muascc.data import CUBDataModule
from muascc.models.features import FeatureCodec


@torch.no_grad()
def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cub")
    parser.add_argument("--table", default="cub50_best", help="or a training's out_dir")
    options = parser.parse_args()

    table = load_table(options.table)
    rungs = table.ladders["semantic"]
    weights = TableCodecs(table)
    codec = weights.find(FeatureCodec, rungs[0].details["weights"]["features"]).network
    batches = DataLoader(CUBDataModule(root=options.cub).dataset("held_out"), batch_size=8)
    parts = [(codec.components(codec.backbone.features(x)), labels) for x, labels in batches]
    components, labels = map(torch.cat, zip(*parts, strict=True))

    def row(number, rung):
        decided = codec.classify(codec.read(codec.write(components, number), number), number)
        shares = 1 - rung.clean_distortion, (decided.argmax(dim=1) == labels).double().mean()
        return [f"{rung.source_bits:,.0f}", *(f"{100 * share:.1f}" for share in shares)]

    print_table(["bits", "fit (%)", "held out (%)"], (row(*each) for each in enumerate(rungs)))


if __name__ == "__main__":
    main()
