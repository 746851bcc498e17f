import numpy as np
import pytest
import torch
from pytest import approx
from skimage.data import chelsea

from muascc.data.images import read_image
from muascc.data.listing import list_images
from muascc.models.baselines.hevc import BPG_HEADER_BITS, BudgetCoder, encode_adaptive, encode_bpg
from muascc.models.metrics import ms_ssim, psnr_db
from muascc.pictures import to_tensor

# BPG 4:4:4 on Kodak, from CompressAI's results/image/kodak: bpp, PSNR in dB, MS-SSIM.
PUBLISHED = np.array(
    [
        [0.0678, 26.20, 0.8686],
        [0.1610, 28.68, 0.9242],
        [0.3516, 31.59, 0.9611],
        [0.6847, 34.86, 0.9808],
    ]
)


@pytest.fixture(scope="module")
def cat():
    return torch.from_numpy(chelsea()[80:144, 130:194]).permute(2, 0, 1) / 255


def test_hevc_on_kodak_lies_on_bpgs_published_curve(real_data):
    rows = []
    for path in list_images(real_data / "kodak"):
        image = to_tensor(read_image(path))
        coded = encode_bpg(image, 39)
        pair = coded.decode()[None], image[None]
        rows.append([coded.bits / image[0].numel(), psnr_db(*pair).item(), ms_ssim(*pair).item()])
    bpp, psnr, similarity = np.mean(rows, axis=0)
    at_equal_rate = np.log(bpp), np.log(PUBLISHED[:, 0])

    assert len(rows) == 24
    assert PUBLISHED[0, 0] < bpp < PUBLISHED[-1, 0]
    assert psnr == approx(np.interp(*at_equal_rate, PUBLISHED[:, 1]), abs=0.7)
    published = 1 - np.exp(np.interp(*at_equal_rate, np.log(1 - PUBLISHED[:, 2])))
    assert similarity == approx(published, abs=0.005)


def test_the_count_is_the_slice_and_a_header_but_no_container(cat):
    coded = encode_bpg(cat, 30)
    after_length_prefix = coded.file.index(b"mdat") + 8

    assert coded.bits == BPG_HEADER_BITS + 8 * len(coded.file[after_length_prefix:])


def test_a_budget_gets_the_best_quality_that_fits(cat):
    lengths = [encode_bpg(cat, qp).bits for qp in range(20, 52)]
    coder = BudgetCoder(cat)

    for budget in (lengths[9], lengths[9] - 1, lengths[1] + 5, lengths[16] + 5):
        assert coder.within(budget).bits == next(bits for bits in lengths if bits <= budget)
    assert coder.within(min(lengths) - 1) is None
    assert coder.within(1e9).bits == encode_bpg(cat, 0).bits


@pytest.mark.parametrize("encode", [encode_bpg, encode_adaptive])
@pytest.mark.parametrize("size", [(32, 32), (17, 45)])
def test_small_and_odd_sizes_come_back_whole(cat, encode, size):
    image = cat[:, : size[0], : size[1]]

    assert psnr_db(encode(image, 5).decode()[None], image[None]) > 40
