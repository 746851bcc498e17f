import pytest
import pytorch_msssim
import torch
from pytest import approx

from muascc.models.metrics import metric_name, ms_ssim, ms_ssim_form, mse, psnr_db


@pytest.mark.parametrize(("size", "window"), [((161, 203), 11), ((128, 128), 7)])
def test_ms_ssim_is_the_librarys(size, window):
    torch.manual_seed(0)
    clean = torch.nn.functional.interpolate(torch.rand(2, 3, 20, 20), size, mode="bilinear")
    noisy = clean + torch.tensor([0.02, 0.2])[:, None, None, None] * torch.randn_like(clean)

    expected = pytorch_msssim.ms_ssim(noisy, clean, 1, size_average=False, win_size=window)

    assert ms_ssim(noisy, clean).tolist() == approx(expected.tolist(), abs=1e-5)


def test_small_images_take_the_scales_that_hold_a_window():
    forms = [ms_ssim_form(side) for side in (16, 32, 64, 112, 160, 161)]
    assert forms == [(7, 2), (7, 3), (7, 4), (7, 5), (7, 5), (11, 5)]
    assert metric_name(32) == "1 - MS-SSIM (3 scales, window 7)"


def test_two_flat_images_differ_by_luminance_at_the_last_scale():
    dark, bright = torch.full((1, 3, 32, 32), 0.25), torch.full((1, 3, 32, 32), 0.5)
    luminance = (2 * 0.25 * 0.5 + 1e-4) / (0.25**2 + 0.5**2 + 1e-4)

    assert ms_ssim(dark, bright).item() == approx(luminance ** (0.3001 / 0.6305), abs=1e-3)
    assert mse(dark, bright).item() == approx(1 / 16)
    assert psnr_db(dark, bright).item() == approx(12.0412, abs=1e-3)


def test_a_negative_image_has_a_finite_gradient():
    torch.manual_seed(0)
    clean = torch.rand(1, 3, 64, 64)
    negative = (1 - clean).requires_grad_()

    similarity = ms_ssim(negative, clean)
    similarity.backward()

    assert 0 < similarity < 0.01 and negative.grad.isfinite().all()
