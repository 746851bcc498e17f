"""Both forms of HEVC on Kodak's images, at QP and CRF 39.

python benchmarks/kodak.py kodak
"""

import argparse

import numpy as np

from muascc.data.images import read_image
from muascc.data.listing import list_images
from muascc.models.baselines.hevc import encode_adaptive, encode_bpg
from muascc.models.metrics import ms_ssim, psnr_db
from muascc.pictures import to_tensor


def scores(image, coded):
    pair = coded.decode()[None], image[None]
    return coded.bits / image[0].numel(), psnr_db(*pair).item(), ms_ssim(*pair).item()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    images = [to_tensor(read_image(path)) for path in list_images(parser.parse_args().folder)]
    print("| encoder | bpp | PSNR (dB) | MS-SSIM |\n|---|---|---|---|")
    for name, encode in (("paper's form", encode_bpg), ("strongest form", encode_adaptive)):
        means = np.mean([scores(image, encode(image, 39)) for image in images], axis=0)
        print("| {} | {:.3f} | {:.2f} | {:.3f} |".format(name, *means))


if __name__ == "__main__":
    main()
