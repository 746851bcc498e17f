"""The one-user channels against closed forms."""

import math

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from pytest import approx
from scipy import special, stats

from muascc import InputError
from muascc.phy import AWGN, TDL, ChannelOutput, Rayleigh, Rician
from muascc.radio.channels import tdl_profile

CHANNELS = [AWGN, Rayleigh, Rician, TDL]


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def qpsk(*shape):
    quadrants = torch.randint(4, shape, generator=seeded(99))
    return torch.exp(0.5j * torch.pi * (quadrants + 0.5))


def power(values):
    return values.abs().square().mean().item()


@pytest.mark.parametrize("kind", CHANNELS)
@pytest.mark.parametrize("coherence", [None, 1, 7])
def test_the_output_is_the_gains_times_the_input_plus_circular_noise(kind, coherence):
    sent = qpsk(2000, 3, 10)

    heard = kind(snr_db=7, coherence=coherence)(sent, seeded())

    noise = heard.symbols - heard.gains * sent
    assert heard.symbols.shape == sent.shape
    assert heard.snr_db.tolist() == [7] * 2000
    assert power(heard.gains) == approx(1, abs=0.07)
    assert power(noise.real) == approx(10**-0.7 / 2, rel=0.03)
    assert power(noise.imag) == approx(10**-0.7 / 2, rel=0.03)


@pytest.mark.parametrize(
    ("channel", "bit_error_rate"),
    [
        (AWGN(6), stats.norm.sf(10**0.3)),
        (Rayleigh(10, coherence=1), (1 - math.sqrt(5 / 6)) / 2),
        # With an estimate of power 0.9, the error adds 0.1 to the noise of 0.1.
        (Rayleigh(10, coherence=1, estimation_error=0.1), (1 - math.sqrt(2.25 / 3.25)) / 2),
    ],
)
def test_qpsk_has_its_textbook_bit_error_rate(channel, bit_error_rate):
    sent = qpsk(10, 20_000)

    equalised = channel(sent, seeded()).equalised()

    wrong = torch.view_as_real(equalised).sign() != torch.view_as_real(sent).sign()
    assert wrong.float().mean().item() == approx(bit_error_rate, rel=0.04)


def test_each_image_draws_its_own_snr_from_a_range():
    sent = qpsk(400, 2000)

    heard = AWGN(OmegaConf.create([0, 20]))(sent, seeded())

    measured_db = -10 * (heard.symbols - sent).abs().square().mean(dim=1).log10()
    assert measured_db.tolist() == approx(heard.snr_db.tolist(), abs=0.4)
    assert stats.kstest(heard.snr_db, stats.uniform(0, 20).cdf).pvalue > 0.01


def test_a_tensor_gives_each_image_its_snr():
    sent = qpsk(2, 20_000)

    heard = AWGN(torch.tensor([[20.0], [0.0]]))(sent, seeded())

    assert [power(noise) for noise in heard.symbols - sent] == approx([0.01, 1], rel=0.03)


@pytest.mark.parametrize("k_factor_db", [-300, 0, 10])
def test_the_envelope_follows_rices_distribution(k_factor_db):
    k_factor = 10 ** (k_factor_db / 10)
    envelope = stats.rice(math.sqrt(2 * k_factor), scale=math.sqrt(0.5 / (k_factor + 1)))

    gains = Rician(10, k_factor_db)(qpsk(5000, 2), seeded()).gains

    assert stats.kstest(gains.abs().flatten(), envelope.cdf).pvalue > 0.01


@pytest.mark.parametrize("estimation_error", [0, 0.2])
def test_so_many_symbols_share_a_gain_as_the_coherence_says(estimation_error):
    sent = qpsk(2, 2, 5)

    blocks = Rayleigh(10, coherence=4, estimation_error=estimation_error)(sent, seeded()).gains
    whole = Rayleigh(10, estimation_error=estimation_error)(sent, seeded()).gains

    changes = blocks.flatten().diff().nonzero().flatten() + 1
    assert changes.tolist() == [4, 8, 10, 14, 18]
    assert whole.shape == (2, 1, 1) and whole[0] != whole[1]


@pytest.mark.parametrize("profile", ["A", "C", "D"])
def test_subcarriers_are_correlated_as_the_delay_profile_says(profile):
    delays, powers, _ = tdl_profile(profile)
    channel = TDL(10, profile, delay_spread_ns=100, subcarriers=64, subcarrier_spacing_khz=60)

    gains = channel.draw_gains(10_000, 64, generator=seeded())

    measured = (gains * gains[:, :1].conj()).mean(dim=0).numpy()
    expected = np.exp(-2j * np.pi * np.outer(60e3 * np.arange(64), 100e-9 * delays)) @ powers
    assert measured == approx(expected, abs=0.035)


def test_a_line_of_sight_tap_does_not_fade():
    _, powers, is_direct = tdl_profile("D")
    direct = powers[is_direct].sum()

    gains = TDL(10, "D").draw_gains(20_000, 1, generator=seeded())

    assert gains.abs().square().var().item() == approx(1 - direct**2, rel=0.05)


@pytest.mark.parametrize("estimation_error", [0, 0.2])
def test_a_tdl_repeats_over_its_subcarriers_until_its_taps_are_drawn_anew(estimation_error):
    channel = TDL(10, subcarriers=4, coherence=10, estimation_error=estimation_error)

    (gains,) = channel(qpsk(1, 23), seeded()).gains

    assert torch.equal(gains[:6], gains[4:10])
    assert torch.equal(gains[10:16], gains[14:20])
    assert len(set(gains.tolist())) == 4 + 4 + 3


@pytest.mark.parametrize("kind", CHANNELS)
def test_an_estimation_error_spoils_the_gains_and_not_the_channel(kind):
    sent = qpsk(20_000, 2)

    exact = kind(10)(sent, seeded())
    estimated = kind(10, estimation_error=0.2)(sent, seeded())

    errors = exact.gains - estimated.gains
    assert torch.equal(estimated.symbols, exact.symbols)
    assert power(errors) == approx(0.2, rel=0.04)
    assert power(estimated.gains) == approx(0.8, rel=0.04)
    assert (errors * estimated.gains.conj()).mean().abs() < 0.01


@pytest.mark.parametrize("kind", [AWGN, Rayleigh, Rician])
def test_an_image_with_one_gain_is_equalised_by_dividing(kind):
    heard = kind((0, 20))(qpsk(50, 4, 4), seeded())

    assert torch.allclose(heard.equalised(), heard.symbols / heard.gains, rtol=1e-4)


def test_fast_fading_is_equalised_without_bias_and_with_the_least_error():
    sent = qpsk(1, 200_000)
    least_error = 0.1 * math.exp(0.1) * special.exp1(0.1)

    equalised = Rayleigh(10, coherence=1)(sent, seeded()).equalised()

    assert (equalised * sent.conj()).mean().item() == approx(1, abs=0.005)
    assert power(equalised - sent) == approx(least_error / (1 - least_error), rel=0.02)


@pytest.mark.parametrize("kind", CHANNELS)
@pytest.mark.parametrize("coherence", [None, 1])
def test_the_equalised_symbols_have_the_snr_that_is_stated(kind, coherence):
    sent = qpsk(3, 20_000)

    heard = kind((0, 10), coherence=coherence)(sent, seeded())

    measured_db = [-10 * math.log10(power(errors)) for errors in heard.equalised() - sent]
    assert measured_db == approx(heard.equalised_snr_db().tolist(), abs=0.15)


def test_an_image_that_meets_no_gain_is_equalised_to_zeros():
    heard = ChannelOutput(
        qpsk(1, 4), torch.zeros(1, 1, dtype=torch.complex64), torch.tensor([30.0])
    )

    assert not heard.equalised().any()
    assert -400 < heard.equalised_snr_db() < -300


def test_qpsk_over_rician_fading_has_the_mean_of_its_error_rate_over_the_envelope():
    sent = qpsk(10, 20_000)
    envelope = stats.rice(math.sqrt(2 * 4), scale=math.sqrt(0.5 / 5))

    equalised = Rician(10, 10 * math.log10(4), coherence=1)(sent, seeded()).equalised()

    wrong = torch.view_as_real(equalised).sign() != torch.view_as_real(sent).sign()
    envelopes = np.linspace(0, 3, 3001)
    expected = 1e-3 * envelope.pdf(envelopes) @ stats.norm.sf(math.sqrt(10) * envelopes)
    assert wrong.float().mean().item() == approx(expected, rel=0.04)


@pytest.mark.parametrize("kind", CHANNELS)
def test_the_output_has_the_precision_of_the_symbols_in_any_layout(kind):
    channel = kind(torch.tensor([3.0, 9.0], dtype=torch.float64), coherence=2)
    view = qpsk(5, 2, 6).permute(1, 2, 0).conj()
    expected = channel(view.resolve_conj().contiguous(), seeded()).equalised()

    in_double = channel(view.to(torch.complex128), seeded())
    with torch.autocast("cpu", torch.bfloat16):
        under_autocast = channel(view, seeded()).equalised()

    assert expected.dtype == torch.complex64
    assert in_double.symbols.dtype == in_double.gains.dtype == torch.complex128
    assert torch.allclose(in_double.equalised().to(expected), expected, atol=1e-5)
    assert torch.allclose(under_autocast, expected, atol=1e-5)


@pytest.mark.parametrize("kind", CHANNELS)
def test_gradients_reach_the_symbols_and_the_snr(kind):
    sent = qpsk(2, 3).to(torch.complex128).requires_grad_()
    snr_db = torch.tensor([3.0, 9.0], dtype=torch.float64, requires_grad=True)

    def equalised(symbols, snr_db):
        return kind(snr_db, coherence=2, estimation_error=0.1)(symbols, seeded()).equalised()

    assert torch.autograd.gradcheck(equalised, (sent, snr_db))


@pytest.mark.parametrize("kind", CHANNELS)
def test_a_generator_repeats_every_draw_and_leaves_the_global_one_alone(kind):
    channel = kind((0, 20), coherence=3, estimation_error=0.1)
    state = torch.get_rng_state()

    first, again, other = (channel(qpsk(4, 9), seeded(seed)) for seed in (1, 1, 2))

    assert torch.equal(first.equalised(), again.equalised())
    assert not torch.equal(first.symbols, other.symbols)
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize("kind", CHANNELS)
@pytest.mark.parametrize("generator", [None, seeded()])
def test_the_output_is_on_the_device_of_the_input(kind, generator):
    channel = kind((0, 20), coherence=3, estimation_error=0.1)

    heard = channel(qpsk(4, 9).to("meta"), generator)

    for tensor in (heard.symbols, heard.gains, heard.snr_db, heard.equalised()):
        assert tensor.is_meta


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AWGN([0, 10, 20]), "one number, or a range"),
        (lambda: AWGN((20, 0)), "one number, or a range"),
        (lambda: AWGN(math.nan), "snr_db is nan"),
        (lambda: AWGN("10"), "snr_db is '10'"),
        (lambda: AWGN(torch.zeros(2))(qpsk(3, 4)), "one for each image"),
        (lambda: AWGN(10)(torch.ones(2, 4)), "complex tensor"),
        (lambda: Rayleigh(10, coherence=0), "coherence is 0"),
        (lambda: Rayleigh(10, estimation_error=1), "estimation_error is 1"),
        (lambda: TDL(10, "F"), "profile"),
        (lambda: TDL(10, delay_spread_ns=3e-7), "nanoseconds"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()
