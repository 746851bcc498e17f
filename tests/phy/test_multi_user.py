"""The downlink and the uplink against closed forms, and against the planner's formulas."""

import math

import numpy as np
import pytest
import torch
from pytest import approx
from scipy import special, stats

from muascc import InputError
from muascc.phy import AWGN, TDL, Downlink, Rayleigh, Rician, Uplink
from muascc.radio import downlink_sinr, mmse_beams, rician_channels, uplink_sinr


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def qpsk(*shape):
    quadrants = torch.randint(4, shape, generator=seeded(99))
    return torch.exp(0.5j * torch.pi * (quadrants + 0.5))


def power(values):
    return values.abs().square().mean().item()


def measured_sinr(received, sent):
    gain = (received * sent.conj()).mean()
    return power(gain) / power(received - gain * sent)


def bit_error_rate(received, sent):
    wrong = torch.view_as_real(received).sign() != torch.view_as_real(sent).sign()
    return wrong.float().mean().item()


def test_each_user_has_the_snr_that_its_path_loss_leaves():
    downlink = Downlink(users=2, antennas=1, snr_db=15, path_loss_db=[0, 10], fading=None)
    sent = qpsk(4, 1, 10_000)

    heard = downlink(sent, seeded())

    noise = heard.symbols - heard.gains[:, :, 0] * sent
    assert heard.gains[0].flatten().tolist() == approx([1, 10**-0.5])
    assert (noise[:, 0] * noise[:, 1].conj()).mean().abs() < 0.02 * power(noise)
    for user, snr_db in enumerate([15, 5]):
        by_user = downlink.heard_by(heard, user)
        assert by_user.snr_db.tolist() == [snr_db] * 4
        assert power(by_user.symbols - sent[:, 0]) == approx(10 ** (-snr_db / 10), rel=0.02)
        assert torch.allclose(by_user.equalised(), by_user.symbols, atol=1e-5)


def test_a_downlink_gives_the_sinrs_that_planning_computes():
    downlink = Downlink(3, 4, snr_db=10, path_loss_db=[0, 3, 8], fading=Rayleigh)
    state = downlink.draw_state(1, 1, generator=seeded())
    # Planning has the h of y = hᴴx, at unit noise.
    channels = math.sqrt(10) * state.gains[0, :, :, 0].numpy().conj().T
    powers = np.array([0.2, 0.3, 0.5])
    beams = mmse_beams(channels, powers)
    streams = qpsk(3, 50_000)
    sent = torch.from_numpy(beams * np.sqrt(powers)).to(streams) @ streams

    heard = downlink(sent[None], seeded(), state)

    sinrs = [measured_sinr(*pair) for pair in zip(heard.symbols[0], streams, strict=True)]
    assert sinrs == approx(downlink_sinr(channels, beams, powers), rel=0.04)


def test_an_uplink_gives_the_sinrs_that_planning_computes():
    uplink = Uplink(3, 4, snr_db=3, path_loss_db=[0, 3, 8], fading="rayleigh")
    streams = qpsk(3, 50_000)

    heard = uplink(streams[None], seeded())

    channels = 10**0.15 * heard.gains[0, :, :, 0].numpy().T
    combiners = mmse_beams(channels, np.ones(3))
    combined = torch.from_numpy(combiners.conj().T).to(streams) @ heard.symbols[0]
    sinrs = [measured_sinr(*pair) for pair in zip(combined, streams, strict=True)]
    assert sinrs == approx(uplink_sinr(channels, combiners, np.ones(3)), rel=0.04)


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_maximum_ratio_combining_has_its_textbook_bit_error_rate(antennas):
    sent = qpsk(10, 1, 20_000)
    one_branch = (1 - math.sqrt(0.5 / 1.5)) / 2  # At an Es/N0 of 0 dB.
    terms = [
        math.comb(antennas - 1 + branch, branch) * (1 - one_branch) ** branch
        for branch in range(antennas)
    ]

    heard = Uplink(1, antennas, snr_db=0, fading=Rayleigh, coherence=1)(sent, seeded())

    combined = (heard.gains[:, 0].conj() * heard.symbols).sum(dim=1, keepdim=True)
    assert bit_error_rate(combined, sent) == approx(one_branch**antennas * sum(terms), rel=0.03)


def test_a_far_users_estimation_error_is_a_share_of_its_own_gain():
    downlink = Downlink(2, 1, 20, [0, 10], Rayleigh, coherence=1, estimation_error=0.1)
    sent = qpsk(10, 1, 20_000)

    equalised = downlink.heard_by(downlink(sent, seeded()), 1).equalised()

    # The estimate has the power 0.9, and its error adds 0.1 to the noise of 0.1.
    expected = (1 - math.sqrt(2.25 / 3.25)) / 2
    assert bit_error_rate(equalised, sent[:, 0]) == approx(expected, rel=0.03)


@pytest.mark.parametrize("fading", ["rayleigh", Rayleigh, Rayleigh(7)])
def test_users_and_antennas_fade_independently(fading):
    channel = Downlink(2, 3, path_loss_db=[0, 10], fading=fading)

    gains = channel.draw_state(20_000, 5, generator=seeded()).gains.flatten(1)

    gains = gains * torch.tensor([1, 10**0.5]).repeat_interleave(3)
    assert (gains.T @ gains.conj() / len(gains)).numpy() == approx(np.eye(6), abs=0.025)
    assert stats.kstest(gains.abs().square().sum(dim=1), stats.gamma(6).cdf).pvalue > 0.01


def test_lines_of_sight_come_from_all_angles_as_in_planning():
    channel = Downlink(2, 4, fading=Rician(0, k_factor_db=10))
    planned = rician_channels(2, 4, draws=5000, k_factor_db=10)

    gains = channel.draw_state(5000, 1, generator=seeded()).gains[..., 0].numpy()

    correlations = (gains[:, 0, 1:] * gains[:, 0, :1].conj()).mean(axis=0)
    assert correlations == approx(10 / 11 * special.j0(np.pi * np.arange(1, 4)), abs=0.04)
    overlaps = np.abs((gains[:, 0] * gains[:, 1].conj()).sum(axis=1))
    planned_overlaps = np.abs((planned[..., 0] * planned[..., 1].conj()).sum(axis=1))
    assert stats.ks_2samp(overlaps, planned_overlaps).pvalue > 0.01


@pytest.mark.parametrize("kind", [Downlink, Uplink])
def test_coherence_and_estimation_error_are_those_of_the_fading(kind):
    fading = Rayleigh(0)
    sent = qpsk(3, 2, 10)

    direct = kind(2, 2, fading=fading, coherence=4, estimation_error=0.1)(sent, seeded())
    nested = kind(2, 2, fading=Rayleigh(0, coherence=4, estimation_error=0.1))(sent, seeded())
    exact = kind(2, 2, fading=fading, coherence=4)(sent, seeded())

    assert torch.equal(direct.gains, nested.gains)
    assert len(set(direct.gains[0, 0, 0].tolist())) == 3
    assert torch.equal(direct.symbols, exact.symbols)
    assert not torch.equal(direct.gains, exact.gains)
    assert fading.coherence is None


@pytest.mark.parametrize("kind", [Downlink, Uplink])
@pytest.mark.parametrize("fading", [None, Rayleigh, Rician, TDL])
def test_gradients_reach_the_symbols(kind, fading):
    channel = kind(2, 2, (0, 10), [0, 5], fading, coherence=2)
    sent = qpsk(2, 2, 3).to(torch.complex128).requires_grad_()

    assert torch.autograd.gradcheck(lambda symbols: channel(symbols, seeded()).symbols, sent)


def heard_from_two_antennas(user):
    downlink = Downlink(2, 2)
    return downlink.heard_by(downlink(qpsk(2, 2, 2)), user)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Downlink(3, path_loss_db=[0, 10]), "2 entries but there are 3 users"),
        (lambda: Downlink(path_loss_db=[0, math.nan]), r"path_loss_db\[1\] is nan"),
        (lambda: Downlink(users=0), "users is 0"),
        (lambda: Downlink(fading="nakagami"), "choose one of awgn, rayleigh"),
        (lambda: Downlink(fading=Uplink()), "fading is Uplink"),
        (lambda: Downlink(coherence=0), "coherence is 0"),
        (lambda: Uplink(estimation_error=1), "estimation_error is 1"),
        (lambda: Downlink(antennas=2)(qpsk(4, 8)), "antennas = 2"),
        (lambda: Uplink(users=3)(qpsk(4, 2, 8)), "users = 3"),
        (lambda: Uplink()(qpsk(4, 2, 8), state=Uplink().draw_state(3, 8)), r"draw_state\(4, 8\)"),
        (lambda: AWGN(0)(qpsk(4, 8), state=TDL(0).draw_state(4, 5)), r"draw_state\(4, 8\)"),
        (lambda: heard_from_two_antennas(user=2), "user is 2"),
        (lambda: heard_from_two_antennas(user=0).equalised(), "several antennas"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()
