"""Linear models, whose squared errors are known, through one-user and multi-user channels."""

import math

import pytest
import torch
from pytest import approx
from scipy import special

from muascc import InputError
from muascc.codecs.chain import Chain
from muascc.phy import AWGN, TDL, Channel, Constellation, Downlink, PeakPower, Rayleigh, Uplink


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def qpsk_images(batch, users, side=64):
    """Images of 0 and 1, whose `as_symbols` are QPSK of unit power."""
    return torch.randint(2, (batch, users, 3, side, side), generator=seeded(99)).float()


def as_symbols(images):
    pairs = math.sqrt(2) * (images - 0.5).flatten(-3).unflatten(-1, (-1, 2))
    return torch.view_as_complex(pairs)


def as_images(symbols, size):
    values = torch.view_as_real(symbols.resolve_conj()).flatten(-2)
    return values.unflatten(-1, (3, *size)) / math.sqrt(2) + 0.5


def symbol_errors(model, channel, images, state=None):
    """The mean squared error of the symbols that the images stand for, (batch, users)."""
    received = Chain(model, channel).send(images, seeded(), state).images
    return (as_symbols(received) - as_symbols(images)).abs().square().mean(dim=-1)


def rayleigh_mmse(noise_variance):
    """The mean of N₀ / (|h|² + N₀)."""
    return noise_variance * math.exp(noise_variance) * special.exp1(noise_variance)


class Uncoded(torch.nn.Module):
    """It sends far too much power, which the chain takes away."""

    def encode(self, images):
        return 7 * as_symbols(images)

    def decode(self, symbols, size):
        return as_images(symbols, size)


class Wiener(Uncoded):
    def decode(self, symbols, size, snr_db):
        return as_images(symbols / (1 + 10 ** (-snr_db / 10)), size)


class OwnEqualiser(Uncoded):
    def decode(self, symbols, snr_db, gains, size):
        weights = gains.conj() / (gains.abs().square() + 10 ** (-snr_db / 10))
        return as_images(weights * symbols, size)


class TurnsItsPhase(Uncoded):
    def encode(self, images, gains):
        gains /= gains.abs()
        return as_symbols(images) * gains.conj()

    def decode(self, symbols, size, gains):
        return as_images(symbols / gains.abs(), size)


@pytest.mark.parametrize(
    ("model", "channel", "expected"),
    [
        (Uncoded(), AWGN(10), 0.1),
        (Wiener(), AWGN(0), 0.5),
        (OwnEqualiser(), AWGN(0), 0.5),
        (Uncoded(), Rayleigh(10, coherence=1), rayleigh_mmse(0.1) / (1 - rayleigh_mmse(0.1))),
        (Wiener(), Rayleigh(10, coherence=1), rayleigh_mmse(0.1)),
        (OwnEqualiser(), Rayleigh(10, coherence=1), rayleigh_mmse(0.1)),
        (OwnEqualiser(), TDL(10, "A", coherence=1), rayleigh_mmse(0.1)),
        (Wiener(), Rayleigh(10, coherence=1, estimation_error=0.1), rayleigh_mmse(0.2 / 0.9)),
    ],
)
def test_one_user_has_the_error_of_its_linear_receiver(model, channel, expected):
    assert symbol_errors(model, channel, qpsk_images(8, 1)).mean() == approx(expected, rel=0.025)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (Uncoded(), lambda snrs: 1 / snrs),
        (TurnsItsPhase(), lambda snrs: 1 / snrs),
        (Wiener(), lambda snrs: 1 / (1 + snrs)),
        (OwnEqualiser(), lambda snrs: 1 / (1 + snrs)),
    ],
)
def test_each_image_has_the_error_of_its_own_gain_and_snr(model, expected):
    channel = Rayleigh(torch.tensor([-5.0, -5.0, 0.0, 20.0]))
    state = channel.draw_state(4, 1, generator=seeded(1))
    snrs = state.gains.abs().square() * 10 ** (state.snr_db[:, None] / 10)

    errors = symbol_errors(model, channel, qpsk_images(4, 1), state)

    assert errors.numpy() == approx(expected(snrs).numpy(), rel=0.05)


class Listener(Uncoded):
    def __init__(self):
        super().__init__()
        self.told = []

    def encode(self, images, snr_db):
        self.told.append((len(images), snr_db))
        return as_symbols(images)


@pytest.mark.parametrize("channel", [AWGN(0), Rayleigh(0, coherence=3)])
def test_an_encoder_is_told_each_images_snr_as_a_float(channel):
    model = Listener()

    Chain(model, channel.at(torch.tensor([3, 3, 10.1]))).send(qpsk_images(3, 1, side=2))

    assert model.told == [(2, 3.0), (1, 10.1)]


def test_a_range_gives_one_snr_to_a_batch_that_is_told_it_and_else_one_to_each_image():
    model = Listener()
    images = qpsk_images(8, 1)

    errors = symbol_errors(model, AWGN((0, 20)), images)
    untold_errors = symbol_errors(Uncoded(), AWGN((0, 20)), images)

    ((count, snr_db),) = model.told
    assert count == 8
    assert errors.numpy() == approx(10 ** (-snr_db / 10), rel=0.05)
    assert untold_errors.max() > 10 * untold_errors.min()


def test_a_user_defined_channel_may_vary_within_an_image():
    class ErasesHalf(Channel):
        def draw_gains(self, images, symbols, device="cpu", generator=None):
            return (torch.arange(symbols, device=device) % 2 == 0).expand(images, -1) + 0j

    errors = symbol_errors(OwnEqualiser(), ErasesHalf(60), qpsk_images(2, 1, side=2))

    assert errors.numpy() == approx(0.5, abs=1e-3)


class Superposition(torch.nn.Module):
    shares = (0.2, 0.8)

    def encode(self, images):
        amplitudes = torch.tensor(self.shares).sqrt()[:, None]
        return (amplitudes * as_symbols(images)).sum(dim=1, keepdim=True)

    def decode(self, symbols, size, user, snr_db):
        return as_images(symbols * math.sqrt(self.shares[user]) / (1 + 10 ** (-snr_db / 10)), size)


class SuperpositionWithGains(Superposition):
    def decode(self, symbols, size, user, snr_db, gains):
        weights = gains.conj() / (gains.abs().square() + 10 ** (-snr_db / 10))
        return as_images(math.sqrt(self.shares[user]) * weights * symbols, size)


@pytest.mark.parametrize("model", [Superposition(), SuperpositionWithGains()])
@pytest.mark.parametrize("fading", [None, Rayleigh])
def test_superposed_users_have_the_errors_of_their_sinrs(model, fading):
    downlink = Downlink(users=2, antennas=1, snr_db=15, path_loss_db=[0, 10], fading=fading)
    state = downlink.draw_state(4, 1, generator=seeded(1))
    snrs = 10**1.5 * state.gains[:, :, 0, 0].abs().square()
    shares = torch.tensor(model.shares)
    sinrs = shares * snrs / ((1 - shares) * snrs + 1)

    errors = symbol_errors(model, downlink, qpsk_images(4, 2), state)

    assert errors.numpy() == approx(1 / (1 + sinrs).numpy(), rel=0.05)


class MaximumRatio(torch.nn.Module):
    def encode(self, images, gains):
        return gains[:, 0].conj() * as_symbols(images)

    def decode(self, symbols, size, gains):
        return as_images(symbols / gains.abs().square().sum(dim=1).sqrt(), size)


def test_the_antennas_share_one_budget_so_that_a_beam_has_the_array_gain():
    downlink = Downlink(users=1, antennas=4, snr_db=10, path_loss_db=6, fading=Rayleigh)
    state = downlink.draw_state(4, 1, generator=seeded(1))
    images = qpsk_images(4, 1)

    sent = Chain(MaximumRatio(), downlink).encode(images, 10, state.estimates)
    errors = symbol_errors(MaximumRatio(), downlink, images, state)

    assert sent.abs().square().sum(dim=1).mean(dim=1).tolist() == approx([1] * 4, rel=1e-5)
    snrs = 10 * state.gains.abs().square().sum(dim=(2, 3))
    assert errors.numpy() == approx(1 / snrs.numpy(), rel=0.05)


class ChannelInversion(torch.nn.Module):
    """Zero-forcing, whose decoder takes no gains since the sender has removed them."""

    def encode(self, images, gains):
        return torch.linalg.pinv(gains[..., 0]) @ as_symbols(images)

    def decode(self, symbols, size):
        return as_images(symbols / symbols.abs().square().mean(dim=1, keepdim=True).sqrt(), size)


def test_what_several_antennas_sent_is_not_equalised():
    downlink = Downlink(users=2, antennas=3, snr_db=80, path_loss_db=[0, 10], fading=Rayleigh)

    assert symbol_errors(ChannelInversion(), downlink, qpsk_images(4, 2, side=8)).max() < 1e-5


class TakesTurns(torch.nn.Module):
    """Each user has half of the channel uses, and so twice the power in them."""

    def encode(self, images, user):
        symbols = as_symbols(images)
        halves = [torch.zeros_like(symbols), torch.zeros_like(symbols)]
        halves[user] = (1 + 9 * user) * symbols
        return torch.cat(halves, dim=1)

    def decode(self, symbols, size):
        amplitudes = math.sqrt(2) * torch.tensor([1, 10**-0.5])[:, None]
        return as_images(symbols[:, 0].unflatten(1, (2, -1)) / amplitudes, size)


def test_each_user_of_an_uplink_has_its_own_budget():
    uplink = Uplink(users=2, snr_db=15, path_loss_db=[0, 10])

    errors = symbol_errors(TakesTurns(), uplink, qpsk_images(4, 2))

    assert errors.mean(dim=0).tolist() == approx([10**-1.5 / 2, 10**-0.5 / 2], rel=0.03)


class JointMmse(Uncoded):
    def decode(self, symbols, size, gains, snr_db):
        matrices = gains[..., 0].mT
        gram = matrices.mH @ matrices + 10 ** (-snr_db / 10) * torch.eye(gains.shape[1])
        return as_images(torch.linalg.solve(gram, matrices.mH @ symbols), size)


def test_an_uplinks_mmse_receiver_has_its_textbook_errors():
    uplink = Uplink(3, 2, torch.tensor([0.0, 10.0, 20.0]), [0, 3, 6], Rayleigh)
    state = uplink.draw_state(3, 1, generator=seeded(1))
    matrices = 10 ** (state.snr_db[:, None, None] / 20) * state.gains[..., 0].mT
    covariances = torch.linalg.inv(torch.eye(3) + matrices.mH @ matrices)

    errors = symbol_errors(JointMmse(), uplink, qpsk_images(3, 3), state)

    assert errors.numpy() == approx(covariances.diagonal(dim1=1, dim2=2).real.numpy(), rel=0.05)


class AlignsItsPhase(torch.nn.Module):
    """The users' images add up in the air."""

    def encode(self, images, gains, snr_db):
        return as_symbols(images) * gains[:, 0].conj()

    def decode(self, symbols, size):
        return as_images(symbols.expand(-1, 2, -1), size)


def test_an_uplinks_encoder_is_told_its_own_users_gains():
    uplink = Uplink(users=2, snr_db=100, path_loss_db=[0, 10], fading=Rayleigh)
    state = uplink.draw_state(4, 1, generator=seeded(1))
    images = qpsk_images(4, 2, side=2)

    received = Chain(AlignsItsPhase(), uplink).send(images, seeded(), state).images

    expected = (state.gains[:, :, 0].abs() * as_symbols(images)).sum(dim=1)
    assert torch.allclose(as_symbols(received[:, 0]), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("model", "channel", "channel_uses"),
    [
        (Uncoded(), AWGN(10), 24),
        (MaximumRatio(), Downlink(1, 4, fading=Rayleigh), 24),
        (TakesTurns(), Uplink(2), 48),
    ],
)
def test_antennas_and_users_share_their_channel_uses(model, channel, channel_uses):
    images = qpsk_images(5, channel.users, side=4)

    assert Chain(model, channel).send(images).channel_uses == channel_uses


@pytest.mark.parametrize(
    ("model", "channel"),
    [
        (Wiener(), Rayleigh(10, coherence=2)),
        (Superposition(), Downlink(2, path_loss_db=[0, 10], fading=Rayleigh)),
        (JointMmse(), Uplink(2, 2, fading=Rayleigh)),
    ],
)
def test_the_gradient_is_the_finite_difference(model, channel):
    images, direction, weights = torch.rand(3, 2, channel.users, 3, 2, 2, generator=seeded(1))

    def loss(images):
        return (weights * Chain(model, channel).send(images, seeded()).images).sum()

    (gradient,) = torch.autograd.grad(loss(images.requires_grad_()), images)

    difference = (loss(images + 0.005 * direction) - loss(images - 0.005 * direction)) / 0.01
    assert (gradient * direction).sum().item() == approx(difference.item(), rel=0.01)


def test_a_model_sends_under_the_constraint_that_it_carries():
    model = Uncoded()
    model.transmit_constraint = Constellation(2)
    images = torch.rand(2, 1, 3, 4, 4, generator=seeded())

    received = Chain(model, AWGN(100)).send(images, seeded()).images

    assert torch.allclose(received, images.round(), atol=1e-3)


@pytest.mark.parametrize(
    "pair",
    [
        lambda values: torch.complex(values[..., 0], values[..., 1]),
        lambda values: values[..., 0] + 1j * values[..., 1],
        torch.view_as_complex,
        lambda values: values.view(torch.complex64)[..., 0],
    ],
)
def test_under_autocast_a_model_may_pair_its_layers_output_as_it_is(pair):
    class Layered(Uncoded):
        def encode(self, images):
            values = torch.view_as_real(as_symbols(images)) @ torch.eye(2)
            assert values.dtype == torch.bfloat16
            return pair(values)

    with torch.autocast("cpu", torch.bfloat16):
        errors = symbol_errors(Layered(), AWGN(40), qpsk_images(2, 1))

    assert errors.numpy() == approx(1e-4, rel=0.05)


def model_with(**methods):
    return type("Mine", (Uncoded,), methods)()


@pytest.mark.parametrize(
    ("model", "channel", "message"),
    [
        (model_with(decode=None), AWGN(10), "no method decode"),
        (model_with(encode=lambda self, images: images), AWGN(10), "complex tensor"),
        (model_with(encode=lambda self, images, rate: 0), AWGN(10), "argument: 'rate'"),
        (model_with(decode=lambda self, symbols, size, h: 0), AWGN(10), "argument: 'h'"),
        (model_with(decode=lambda self, symbols: 0), AWGN(10), r"decode\(symbols, size\)"),
        (model_with(decode=lambda self, symbols, size: symbols), AWGN(10), "of shape"),
        (model_with(decode=lambda self, y, size: as_images(y, (2, 8))), AWGN(10), "strides"),
        (model_with(transmit_constraint=PeakPower), AWGN(10), "subclass of muascc.phy.UnitPower"),
        (TurnsItsPhase(), Rayleigh(10, coherence=4), "hold for a whole image"),
        (TurnsItsPhase(), TDL(10), "hold for a whole image"),
        (Uncoded(), Downlink(2, 1), "antennas = 1"),
        (TakesTurns(), Downlink(2), "move user to decode"),
        (Superposition(), Uplink(2), "move user to encode"),
        (
            model_with(encode=lambda self, images, user: as_symbols(images)[:, user:]),
            Uplink(2),
            r"\[24, 23\] symbols",
        ),
    ],
)
def test_a_model_that_does_not_fit_is_refused_with_the_mend(model, channel, message):
    with pytest.raises(InputError, match=message):
        Chain(model, channel).send(qpsk_images(2, channel.users, side=4))
