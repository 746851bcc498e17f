"""The DJSCC model that ships."""

import shutil

import numpy as np
import pytest
import torch
from pytest import approx
from scipy.optimize import minimize
from skimage import data
from torch.nn.functional import interpolate

from muascc import InputError
from muascc.codecs.chain import Chain
from muascc.data.pictures import to_tensor
from muascc.distortion.loading import SHIPPED
from muascc.models import load_djscc, psnr_db
from muascc.models.adaptive_djscc import codec, labels, loading
from muascc.models.adaptive_djscc.header import Header, HeaderCode
from muascc.phy import AWGN, Rayleigh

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


@pytest.mark.parametrize("label_bits", [(7, 7, 0), (6, 9, 8)])
@pytest.mark.parametrize("blocks", [1, 96, 1100])
def test_a_header_arrives_whole_at_the_lowest_snr(blocks, label_bits):
    code = HeaderCode(blocks, 256 * blocks + 768, label_bits)
    generator = np.random.default_rng(0)
    counts = (blocks, blocks, code.patterned)
    fields = [
        generator.integers(2**bits, size=n) for bits, n in zip(label_bits, counts, strict=True)
    ]
    symbols = torch.from_numpy(code.send(Header(-2.0, 0.83, fields)))

    (noisy,) = AWGN(-2)(symbols[None], torch.Generator().manual_seed(1)).symbols
    heard = code.receive(noisy.numpy(), -2)

    assert heard.snr_db == -2
    assert [field.tolist() for field in heard.labels] == [field.tolist() for field in fields]
    assert heard.gain == approx(0.83, rel=7e-4)


@pytest.mark.parametrize(
    ("planned_db", "power", "met_db"), [(-4, 1.8, -5), (-1, 1.43, -4), (1, 1, -2.5), (20, 1, -2.5)]
)
def test_a_header_with_patterns_is_loud_only_at_a_low_planned_snr(planned_db, power, met_db):
    code = HeaderCode(96, 96 * 768, (6, 9, 8))
    fields = [np.arange(96) % 64, np.arange(96), np.arange(code.patterned)]
    symbols = torch.from_numpy(code.send(Header(planned_db, 1.0, fields)))

    noisy = AWGN(met_db)(symbols.expand(5, -1), torch.Generator().manual_seed(0)).symbols

    assert symbols.abs().square().mean().item() == approx(power, abs=0.01)
    assert [code.receive(row.numpy(), met_db).snr_db for row in noisy] == [planned_db] * 5


def test_the_first_weights_send_as_they_did_in_release_3():
    model = load_djscc(1 / 16, SHIPPED / "birds" / "djscc.safetensors")
    model.network.precision = "fp32"

    symbols = model.encode(CAT, 1)
    noisy = AWGN(1)(symbols, torch.Generator().manual_seed(0)).symbols

    assert symbols[0, ::2000].real.tolist() == approx(
        [0.9487, -0.2709, -2.4589, -0.2364, -0.0106], abs=1e-3
    )
    assert psnr_db(model.decode(noisy, (200, 250), 1), CAT).item() == approx(26.5528, abs=1e-3)


def test_the_first_weights_have_a_name_unless_a_users_folder_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = SHIPPED / "birds" / "djscc.safetensors"

    assert load_djscc(weights="djscc-1").file == codec.djscc_file("djscc-1") == first
    assert load_djscc().file == codec.djscc_file("djscc") != first

    (tmp_path / "djscc-1").mkdir()
    mine = shutil.copy(first, tmp_path / "djscc-1")
    assert load_djscc(weights="djscc-1").file.samefile(mine)


def test_a_model_with_a_loud_header_is_not_taken_for_its_file():
    model = load_djscc()

    assert not codec.is_stored_djscc(model.with_loud_header().at_ratio(1 / 8))
    assert codec.is_stored_djscc(model)


def test_training_mode_delivers_what_the_real_header_does_and_passes_gradients(monkeypatch):
    monkeypatch.setattr(codec, "_MISPLANNED_SHARE", 0)
    model = load_djscc(1 / 12)
    model.network.precision = "fp32"
    images = torch.cat([CAT, CAT.flip(1, 2)])[:, None, :, :128, :128]

    def delivered():
        return Chain(model, Rayleigh(20)).send(images, torch.Generator().manual_seed(0)).images

    strict = delivered()
    model.train()
    relaxed = delivered()
    (relaxed - images).square().sum().backward()

    assert not strict.requires_grad
    assert torch.allclose(relaxed, strict, atol=2e-3)
    assert all(parameter.grad.any() for parameter in model.parameters())
    with pytest.raises(InputError, match=r"call eval\(\)"):
        model.decode(torch.ones(1, 4096, dtype=torch.complex64), (128, 128))


def test_patterns_find_where_the_detail_of_a_block_lies():
    generator = torch.Generator().manual_seed(0)
    rows = torch.arange(400) % 4
    deviations = torch.where(torch.arange(16) // 4 == rows[:, None], 1.0, 0.1)[:, None]
    coefficients = deviations * torch.randn(400, 32, 16, generator=generator)

    codebooks = labels.fit_codebooks(coefficients, torch.zeros(32, dtype=torch.long), 2, 32)
    fitted = codebooks.deviations_of(*labels.classify(coefficients[None], codebooks, patterned=400))

    assert (fitted / deviations).log().abs().mean() < 0.15


def test_latents_are_transformed_only_along_the_axes_in_which_they_are_alike():
    latents = torch.randn(200, 4, 4, 4, generator=torch.Generator().manual_seed(0))
    latents[:, 1] = latents[:, 1, :, :1]
    latents[:, 2] = latents[:, 2, :1]
    latents[:, 3] = latents[:, 3, :1, :1]
    full = loading.to_coefficients(latents, torch.full((4,), loading.FULL_DCT))

    kinds = labels.fit_kinds(full.flatten(0, 2))
    coefficients = loading.to_coefficients(latents, kinds)

    assert (coefficients[0, 0, 0].abs() > 1e-5).sum(dim=1).tolist() == [16, 4, 4, 1]
    assert torch.allclose(loading.to_latents(coefficients, kinds), latents, atol=1e-5)


def test_the_powers_are_those_that_a_general_optimiser_finds():
    deviations, noise = np.array([0.02, 3, 0.4, 1, 0.01]), 0.8
    sent = deviations > 0.015

    def error(powers):
        return (deviations[sent] ** 2 / (1 + powers / (noise / 2))).sum()

    budget = {"type": "eq", "fun": lambda powers: powers.sum() - 4}
    best = minimize(error, np.ones(4), bounds=[(0, 4)] * 4, constraints=budget, tol=1e-12).x
    found = loading.load(torch.tensor(deviations)[None], 4, noise)

    assert found.order[0].tolist() == [1, 3, 2, 0]
    assert (found.amplitudes[0].numpy() * deviations) ** 2 == approx([*best, 0], abs=1e-3)


def test_what_it_cannot_send_is_refused():
    with pytest.raises(
        InputError, match=r"needs 1\d\d symbols for a picture of 32 × 32, and has 64"
    ):
        load_djscc(1 / 48).encode(CAT[..., :32, :32])
    with pytest.raises(InputError, match=r"djscc's ratio is 0\.3"):
        load_djscc(0.3)
