"""The constraints against their definitions."""

import math

import numpy as np
import pytest
import torch
from pytest import approx
from scipy import optimize

from muascc import InputError
from muascc.coding import Qam
from muascc.phy import Constellation, PeakPower, UnitPower

CONSTRAINTS = [UnitPower(), PeakPower(0), PeakPower(3), *map(Constellation, (1, 2, 4, 10))]


def gaussian(*shape, dtype=torch.complex64):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


def powers(symbols):
    return symbols.abs().square().flatten(1)


def gradient(constraint, symbols):
    """Of the correlation of its output with fixed symbols."""
    symbols = symbols.clone().requires_grad_()
    directions = gaussian(*symbols.shape).flip(-1)
    (constraint(symbols) * directions.conj()).real.sum().backward()
    return symbols.grad


@pytest.mark.parametrize("constraint", CONSTRAINTS, ids=repr)
def test_every_image_has_unit_mean_power_whatever_its_scale(constraint):
    scales = torch.tensor([1e-9, 1, 1e9])[:, None, None]
    symbols = gaussian(1, 4, 500)

    sent = constraint(scales * symbols)

    assert sent.shape == (3, 4, 500)
    assert powers(sent).mean(dim=1).tolist() == approx([1, 1, 1], abs=1e-3)
    assert (sent - sent[1]).abs().mean() < 1e-3


@pytest.mark.parametrize("constraint", CONSTRAINTS, ids=repr)
def test_the_memory_layout_and_the_precision_do_not_matter(constraint):
    view = gaussian(6, 2, 40).permute(1, 2, 0)[:, ::2].conj()
    expected = constraint(view.resolve_conj().contiguous())

    in_double = constraint(view.to(torch.complex128))
    with torch.autocast("cpu", torch.bfloat16):
        under_autocast = constraint(view)

    assert in_double.dtype == torch.complex128
    for sent in (constraint(view), in_double.to(torch.complex64), under_autocast):
        assert torch.allclose(sent, expected, atol=1e-5)


@pytest.mark.parametrize("papr_db", [0.5, 3, 6])
def test_peak_power_clips_after_the_gain_that_restores_the_mean(papr_db):
    symbols = gaussian(1, 1000)
    peak = 10 ** (papr_db / 10)
    given = powers(symbols).double().numpy()
    gain = optimize.brentq(lambda gain: np.minimum(gain * given, peak).mean() - 1, 0.1, 100)

    sent = PeakPower(papr_db)(symbols)

    assert powers(sent).numpy() == approx(np.minimum(gain * given, peak), rel=1e-4)
    assert powers(sent).max() / powers(sent).mean() == approx(peak, rel=1e-4)
    assert torch.allclose(sent.sgn(), symbols.sgn(), atol=1e-6)


def test_a_papr_of_0_db_is_a_constant_envelope():
    symbols = gaussian(3, 1000)

    assert torch.allclose(PeakPower(0)(symbols), symbols.sgn(), atol=1e-4)


def test_the_peak_holds_where_too_few_symbols_are_left_to_reach_the_mean():
    symbols = torch.tensor([[0, 3j, 0, 0, -0.01, 0, 0, 0]])

    sent = PeakPower(10 * math.log10(2))(symbols)

    assert torch.allclose(sent, math.sqrt(2) * symbols.sgn())


@pytest.mark.parametrize("constraint", [UnitPower(), PeakPower(0), PeakPower(3)], ids=repr)
@pytest.mark.parametrize("zeros", [0, 2])
def test_the_gradient_is_the_derivative(constraint, zeros):
    symbols = gaussian(2, 9, dtype=torch.complex128)

    def padded(symbols):
        return constraint(torch.nn.functional.pad(symbols, (0, zeros)))

    assert torch.autograd.gradcheck(padded, symbols.requires_grad_())


@pytest.mark.parametrize("constraint", CONSTRAINTS, ids=repr)
@pytest.mark.parametrize("nonzero", [0, 2, 50])
def test_zeros_keep_the_budget_and_get_a_gradient_of_ordinary_size(constraint, nonzero):
    """An encoder whose last layer starts at zero sends such symbols at its first step."""
    symbols = gaussian(2, 100)
    symbols[:, nonzero:] = 0

    sizes = gradient(constraint, symbols).abs()

    assert powers(constraint(symbols)).mean() <= 1 + 1e-5
    assert 0.1 < sizes.max() < 1000


@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_a_constellation_has_the_points_of_5g(bits):
    points = Qam(bits).points

    sent = Constellation(bits)(gaussian(2, 5000)).flatten().numpy()

    distances = np.abs(sent[:, None] - points)
    assert distances.min(axis=1).max() < 1e-6
    assert len(set(distances.argmin(axis=1))) == 2**bits


def test_bpsk_and_qpsk_send_the_signs():
    symbols = gaussian(2, 100)
    signs = torch.complex(symbols.real.sign(), symbols.imag.sign())

    assert torch.allclose(Constellation(1)(symbols), signs.real + 0j)
    assert torch.allclose(Constellation(2)(symbols), signs / math.sqrt(2))


@pytest.mark.parametrize("outer_share", [0.48, 0.52])
def test_equal_symbols_move_only_as_far_as_the_budget_needs(outer_share):
    """16-QAM has unit power if half of its values are outer ones, so 2% of these must move."""
    levels = torch.where(torch.arange(1000) < 1000 * outer_share, 3.0, -1.0) / math.sqrt(10)
    symbols = torch.complex(levels, -levels)[None]

    sent = Constellation(4)(symbols)

    assert powers(sent).mean() == approx(1, abs=4e-3)
    assert ((sent - symbols).abs() > 1e-5).float().mean() == approx(0.02, abs=3e-3)


def test_qpsks_gradient_is_that_of_the_soft_assignment():
    """With the points ±a and d = 2a, the soft assignment of a real value x is a tanh(x / a)."""
    symbols = gaussian(2, 50)

    def soft(symbols):
        values = torch.view_as_real(UnitPower()(symbols))
        return torch.view_as_complex((math.sqrt(2) * values).tanh() / math.sqrt(2))

    assert torch.allclose(gradient(Constellation(2), symbols), gradient(soft, symbols), atol=1e-5)


def test_the_soft_gradient_leads_most_symbols_to_their_target_points():
    constraint = Constellation(4)
    target = constraint(gaussian(1, 200))
    symbols = gaussian(1, 200).flip(1).requires_grad_()
    optimizer = torch.optim.Adam([symbols], lr=0.05)

    for _ in range(400):
        optimizer.zero_grad()
        loss = powers(constraint(symbols) - target).mean()
        loss.backward()
        optimizer.step()

    assert torch.isclose(constraint(symbols), target).float().mean() > 0.9


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: UnitPower()(gaussian(8)), r"symbols\[None\]"),
        (lambda: UnitPower()(torch.ones(2, 4)), "complex tensor"),
        (lambda: PeakPower(-1), "papr_db is -1"),
        (lambda: Constellation(3), "bits_per_symbol is 3"),
        (lambda: Constellation(True), "bits_per_symbol is True"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()
