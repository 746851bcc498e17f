"""Both forms of HEVC on Kodak's images, at QP and CRF 39.

python benchmarks/kodak.py kodak
"""

import argparse

import numpy as np

from muascc.data.images import read_image
from muascc.data.listing import list_images
from muascc.data.pictures import to_tensor
from muascc.models.baselines.hevc import X265
from muascc.models.baselines.hevc_codec import BPG_HEADER_BITS
from muascc.models.metrics import ms_ssim, psnr_db

FORMS = {
    "paper's form": (X265(39), BPG_HEADER_BITS),
    "strongest form": (X265(39, adaptive=True), 0),
}


def scores(picture, x265, header_bits):
    stream = x265.encode(picture)
    height, width = picture.shape[:2]
    pair = to_tensor(x265.decode(stream, (height, width)))[None], to_tensor(picture)[None]
    bpp = (header_bits + 8 * len(stream)) / (height * width)
    return bpp, psnr_db(*pair).item(), ms_ssim(*pair).item()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    images = [np.array(read_image(path)) for path in list_images(parser.parse_args().folder)]
    print("| encoder | bpp | PSNR (dB) | MS-SSIM |\n|---|---|---|---|")
    for name, form in FORMS.items():
        means = np.mean([scores(image, *form) for image in images], axis=0)
        print("| {} | {:.3f} | {:.2f} | {:.3f} |".format(name, *means))


if __name__ == "__main__":
    main()
