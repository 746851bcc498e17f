"""Figures on Kodak from CompressAI's `results/image/kodak`: bits a pixel, MS-SSIM, PSNR."""

import numpy as np

BPG = np.array(
    [
        [0.0678, 0.8686, 26.20],
        [0.1610, 0.9242, 28.68],
        [0.3516, 0.9611, 31.59],
        [0.6847, 0.9808, 34.86],
        [1.1997, 0.9905, 38.26],
    ]
)
# The scale hyperprior, trained on MS-SSIM.
HYPERPRIOR = np.array(
    [
        [0.1094, 0.9347, 24.87],
        [0.1670, 0.9551, 25.99],
        [0.2481, 0.9707, 27.07],
        [0.3495, 0.9806, 28.11],
        [0.4735, 0.9866, 28.99],
        [0.6379, 0.9907, 30.22],
        [0.8588, 0.9938, 31.60],
        [1.1598, 0.9959, 33.17],
    ]
)
