"""Stratified sampling of slow fading, and the interval of a mean that was sampled so.

For n transmissions, `POOL` × n channels are drawn and ranked by their capacity. Each transmission
takes a random one from its own n-th of the ranks, which is its stratum. It still meets a channel of
the model's exact distribution, but together they cover the fades evenly. So do an image's repeats.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsqr
from scipy.special import stdtrit
from torch import Tensor

from muascc.arrays import FloatArray, IntArray
from muascc.phy import Channel
from muascc.simulation.statistics import Estimate

POOL = 64
# Channels are ranked by their capacity at this mean SNR.
_RANKING_SNR = 10.0
_GAINS_AT_ONCE = 2**20


class StratifiedGains(NamedTuple):
    """The channels of all transmissions.

    Attributes:
        gains: (strata, subcarriers or 1), from the weakest channel to the strongest.
        strata: (images, repeats).
    """

    gains: Tensor
    strata: IntArray


def stratified_gains(
    channel: Channel, subcarriers: int, images: int, repeats: int, rng: np.random.Generator
) -> StratifiedGains:
    """One channel for each repeat of each image."""
    count = images * repeats
    pool_seed = int(rng.integers(2**63))

    def pool() -> Iterator[Tensor]:
        """It is drawn twice, and so is never in memory as a whole."""
        generator = torch.Generator().manual_seed(pool_seed)
        at_once = max(1, _GAINS_AT_ONCE // subcarriers)
        for start in range(0, POOL * count, at_once):
            draws = min(at_once, POOL * count - start)
            yield channel.draw_gains(draws, subcarriers, generator=generator)

    capacities = [(_RANKING_SNR * part.abs().square()).log1p().mean(dim=1) for part in pool()]
    ranked = np.argsort(torch.cat(capacities).numpy(), kind="stable")
    chosen = ranked[POOL * np.arange(count) + rng.integers(POOL, size=count)]
    is_chosen = torch.zeros(POOL * count, dtype=torch.bool)
    is_chosen[chosen] = True
    masks = is_chosen.split([len(part) for part in capacities])
    in_pool_order = torch.cat([part[mask] for part, mask in zip(pool(), masks, strict=True)])
    gains = in_pool_order[np.argsort(np.argsort(chosen))]

    # Each run of `images` strata is dealt to the images, and each image's are then shuffled.
    runs = rng.permuted(np.arange(count).reshape(repeats, images), axis=1)
    return StratifiedGains(gains, rng.permuted(runs.T, axis=1))


def stratified_estimate(values: FloatArray, images: IntArray, lost: float) -> Estimate:
    """The mean over these images and all gains, with its 95% interval.

    The variance within a stratum is estimated from the differences between neighbouring strata,
    which errs on the wide side. The weakest stratum reaches down to a gain of 0, so a lost image is
    its neighbour. A run that saw no loss thus does not rule losses out.

    Args:
        values: one for each stratum, from the weakest on.
        images: the number of the image in each stratum, counted from 0.
        lost: the value of the weakest stratum's image if it is lost.
    """
    count = len(values)
    mean = float(values.mean())
    if count == 1:
        return Estimate(mean)
    deviations = values
    degrees = count - 1
    # The differences' squares sum to so many variances.
    variances = 2 * degrees
    image_count = int(images.max()) + 1
    if image_count < count:
        # Every image is sent equally often, so their own levels add nothing to the mean's error.
        is_image = csr_array((np.ones(count), (np.arange(count), images)))
        levels = lsqr(is_image[1:] - is_image[:-1], np.diff(values))[0]
        deviations = values - levels[images]
        degrees = count - image_count
        # Neighbouring differences share a value, so a fitted level takes up to 3 variances, not 2.
        variances -= 3 * (image_count - 1)

    within_strata = np.square(np.diff(deviations)).sum() / (variances * count)
    deepest_fades = (values[0] - lost) ** 2 / (2 * count**2)
    of_the_pool = deviations.var() / (POOL * count)
    error = math.sqrt(within_strata + deepest_fades + of_the_pool)
    reach = float(stdtrit(degrees, 0.975)) * error
    return Estimate(mean, mean - reach, mean + reach, error)
