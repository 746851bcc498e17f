"""The DJSCC model that ships."""

import numpy as np
import pytest
import torch
from pytest import approx
from scipy.optimize import minimize
from skimage import data
from torch.nn.functional import interpolate

from muascc import InputError
from muascc.data.pictures import to_tensor
from muascc.models import load_djscc, psnr_db
from muascc.models.adaptive_djscc import loading
from muascc.models.adaptive_djscc.header import Header, HeaderCode
from muascc.phy import AWGN

CAT = to_tensor(data.chelsea()[30:230, 100:350])[None]


def received(ratio, planned_db, met_db=None):
    met_db = planned_db if met_db is None else met_db
    symbols = load_djscc(ratio).encode(CAT, planned_db)
    noisy = AWGN(met_db)(symbols, torch.Generator().manual_seed(0)).symbols
    # Another instance, which can know nothing of the picture but the symbols.
    return load_djscc(ratio).decode(noisy, (200, 250), met_db).clamp(0, 1)


def uncoded(snr_db):
    """The PSNR of the picture's own pixels, reduced to as many numbers as a ratio of 1/16 has."""
    small = interpolate(CAT, scale_factor=8**-0.5, mode="area")
    noise = torch.randn(small.shape, generator=torch.Generator().manual_seed(0))
    heard = small + noise * small.std() * 10 ** (-snr_db / 20)
    return psnr_db(interpolate(heard, (200, 250), mode="bilinear"), CAT).item()


def quality(*link):
    return psnr_db(received(*link), CAT).item()


@pytest.mark.parametrize("ratio", [1 / 48, 0.0356, 1 / 6])
@pytest.mark.parametrize("image", [CAT, torch.zeros_like(CAT), (CAT[..., :129, :128] * 997) % 1])
def test_it_sends_exactly_its_symbols_at_unit_power(ratio, image):
    symbols = load_djscc(ratio).encode(image, 4)

    assert symbols.shape == (1, round(ratio * image.numel()))
    assert symbols.abs().square().mean().item() == approx(1, abs=1e-4)


def test_quality_rises_with_the_ratio_and_the_snr_and_has_no_cliff_in_its_range():
    by_snr = [quality(1 / 16, snr_db) for snr_db in (-2, 4, 10, 19)]
    by_ratio = [quality(ratio, 10) for ratio in (1 / 48, 1 / 16, 1 / 6)]

    assert min(np.diff(by_snr)) > 0.5 and min(np.diff(by_ratio)) > 1
    assert by_snr[0] > uncoded(-2) + 5 and by_snr[2] > uncoded(10) + 4
    assert quality(1 / 16, 19, -2) > by_snr[0] - 2


def test_a_lost_header_gives_plain_grey():
    assert received(1 / 16, 10, -20).unique().tolist() == [0.5]


@pytest.mark.parametrize("blocks", [1, 96, 1100])
def test_a_header_arrives_whole_at_the_lowest_snr(blocks):
    code, classes = HeaderCode(blocks, 256 * blocks + 512), np.arange(blocks) * 37 % 128
    symbols = torch.from_numpy(code.send(Header(-2.0, 0.83, classes, classes[::-1])))

    (noisy,) = AWGN(-2)(symbols[None], torch.Generator().manual_seed(1)).symbols
    heard = code.receive(noisy.numpy(), -2)

    assert (heard.snr_db, heard.classes.tolist()) == (-2, classes.tolist())
    assert heard.colours.tolist() == classes[::-1].tolist()
    assert heard.gain == approx(0.83, rel=7e-4)


def test_the_powers_are_those_that_a_general_optimiser_finds():
    deviations, noise = np.array([0.02, 3, 0.4, 1, 0.01]), 0.8
    sent = deviations > 0.015

    def error(powers):
        return (deviations[sent] ** 2 / (1 + powers / (noise / 2))).sum()

    budget = {"type": "eq", "fun": lambda powers: powers.sum() - 4}
    best = minimize(error, np.ones(4), bounds=[(0, 4)] * 4, constraints=budget, tol=1e-12).x
    found = loading.load(torch.tensor(deviations)[None], [4], torch.tensor([noise]))

    assert found.order[0].tolist() == [1, 3, 2, 0]
    assert (found.amplitudes[0].numpy() * deviations) ** 2 == approx([*best, 0], abs=1e-3)


def test_what_it_cannot_send_is_refused():
    with pytest.raises(InputError, match="needs 118 symbols for a picture of 32 × 32, and has 64"):
        load_djscc(1 / 48).encode(CAT[..., :32, :32])
    with pytest.raises(InputError, match=r"djscc's ratio is 0\.3"):
        load_djscc(0.3)
