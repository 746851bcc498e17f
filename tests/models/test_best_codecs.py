"""HEVC and AVIF at their best."""

import numpy as np
import pytest
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr

from muascc import BudgetError, InputError
from muascc.data.pictures import to_tensor
from muascc.models import BestAvif, BestHevc, HevcCodec, ms_ssim

CAT = data.chelsea()[60:237, 120:301]


def through(codec, bits, picture=CAT):
    stream = codec.compress(picture, bits)
    return 8 * len(stream), type(codec)().decompress(stream)


def similarity(picture):
    return ms_ssim(to_tensor(picture)[None], to_tensor(CAT)[None]).item()


@pytest.mark.parametrize("kind", [BestHevc, BestAvif])
def test_each_fills_its_budget_and_beats_bpg_in_the_metric_that_it_aims_at(kind):
    used, by_psnr = through(kind("psnr"), 9000)
    also_used, by_ms_ssim = through(kind("ms_ssim"), 9000)
    _, bpg = through(HevcCodec(), 9000)

    assert 0.93 * 9000 < min(used, also_used) <= max(used, also_used) <= 9000
    assert psnr(CAT, by_psnr) > psnr(CAT, bpg)
    assert similarity(by_ms_ssim) > similarity(bpg)


def test_a_stream_does_not_depend_on_the_budgets_before_it_and_shares_their_work(monkeypatch):
    written, write = [], BestHevc._write
    monkeypatch.setattr(BestHevc, "_write", lambda *given: written.append(1) or write(*given))
    codec, budgets = BestHevc(), [4000, 5500, 8000, 11000, 16000]

    together = [codec.compress(CAT, bits) for bits in budgets]
    shared = len(written)

    assert together == [BestHevc().compress(CAT, bits) for bits in budgets]
    assert shared < len(written) - shared


def test_a_judge_picks_the_tuning():
    def error(picture, decoded):
        return -psnr(picture, decoded)

    _, best = through(BestHevc(error), 9000)
    _, worst = through(BestHevc(lambda *pair: -error(*pair)), 9000)

    assert psnr(CAT, best) > psnr(CAT, worst)


@pytest.mark.parametrize("kind", [BestHevc, BestAvif])
def test_the_ends_of_the_range(kind):
    small = CAT[:33, :47]

    assert psnr(small, through(kind(), 10**6, small)[1]) > 44
    with pytest.raises(BudgetError, match="cannot fit this picture in 64 bits"):
        kind().compress(small, 64)
    with pytest.raises(InputError, match="choose one of psnr, ms_ssim"):
        kind("lpips")
    assert through(kind(), 2000, np.zeros_like(small))[1].max() <= 1
