import numpy as np
import pytest
from pytest import approx
from skimage.data import chelsea

from muascc.data.images import read_image
from muascc.data.listing import list_images
from muascc.data.pictures import to_tensor
from muascc.models.baselines.hevc import X265
from muascc.models.baselines.hevc_codec import BPG_HEADER_BITS, BudgetCoder
from muascc.models.metrics import ms_ssim, psnr_db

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
    return chelsea()[80:144, 130:194]


def bpg_bits(picture, qp):
    return BPG_HEADER_BITS + 8 * len(X265(qp).encode(picture))


def received_and_sent(x265, stream, picture):
    return to_tensor(x265.decode(stream, picture.shape[:2]))[None], to_tensor(picture)[None]


def test_hevc_on_kodak_lies_on_bpgs_published_curve(real_data):
    rows = []
    for path in list_images(real_data / "kodak"):
        picture = np.array(read_image(path))
        stream = X265(39).encode(picture)
        pair = received_and_sent(X265(39), stream, picture)
        bits = BPG_HEADER_BITS + 8 * len(stream)
        rows.append([3 * bits / picture.size, psnr_db(*pair).item(), ms_ssim(*pair).item()])
    bpp, psnr, similarity = np.mean(rows, axis=0)
    at_equal_rate = np.log(bpp), np.log(PUBLISHED[:, 0])

    assert len(rows) == 24
    assert PUBLISHED[0, 0] < bpp < PUBLISHED[-1, 0]
    assert psnr == approx(np.interp(*at_equal_rate, PUBLISHED[:, 1]), abs=0.7)
    published = 1 - np.exp(np.interp(*at_equal_rate, np.log(1 - PUBLISHED[:, 2])))
    assert similarity == approx(published, abs=0.005)


def test_the_count_is_the_slice_and_a_header_but_no_container(cat):
    data = BudgetCoder(cat).within(1e9)
    file = X265(0).heif_file(cat)
    after_length_prefix = file.index(b"mdat") + 8

    assert data[BPG_HEADER_BITS // 8 :] == file[after_length_prefix:]


def test_a_budget_gets_the_best_quality_that_fits(cat):
    lengths = [bpg_bits(cat, qp) for qp in range(20, 52)]
    coder = BudgetCoder(cat)

    for budget in (lengths[9], lengths[9] - 1, lengths[1] + 5, lengths[16] + 5):
        assert 8 * len(coder.within(budget)) == next(bits for bits in lengths if bits <= budget)
    assert coder.within(min(lengths) - 1) is None


@pytest.mark.parametrize("x265", [X265(5), X265(5, adaptive=True)])
@pytest.mark.parametrize("size", [(32, 32), (17, 45)])
def test_small_and_odd_sizes_come_back_whole(cat, x265, size):
    picture = cat[: size[0], : size[1]]

    assert psnr_db(*received_and_sent(x265, x265.encode(picture), picture)) > 40
