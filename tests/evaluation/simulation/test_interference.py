"""Under every access, users hear each other's real symbols."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from pytest import approx

from muascc import Problem, Slot, measure, solve
from muascc.evaluation.simulation import SimulationSettings, simulate
from muascc.models import pillow_ladder
from muascc.radio import Channels

BEAMS = np.ones((1, 2), complex)


class Recording(torch.nn.Module):
    """A DJSCC model that keeps what it receives."""

    def __init__(self):
        super().__init__()
        self.received = []

    def decode(self, symbols, size):
        self.received.append(symbols)
        return torch.full((len(symbols), 3, *size), 0.4)


class OnAxis(Recording):
    def __init__(self, axis):
        super().__init__()
        self.axis = axis

    def encode(self, images):
        return torch.ones(len(images), 512, dtype=torch.complex64) * self.axis


class ByPixels(Recording):
    """Sends pseudo-random QPSK that depends on where each pixel is."""

    def encode(self, images):
        pixels = (255 * images.flatten(1)[:, :4096]).round()
        return torch.exp(0.5j * torch.pi * pixels)


def superposed(models, channels, **keys):
    """Two DJSCC users on one beam, far above the noise."""
    tables = [measure(model, ["mse"], snrs_db=[0, 20], progress=False) for model in models]
    problem = Problem(tables, ["mse"] * 2, channels, [0.5, 0.5], 1, 7000, 256)
    subbands = (len(channels.gains),) if isinstance(channels, Channels) else ()
    beams = np.ones((*subbands, 1, 2))
    plan = solve(problem, lambda _: (beams, np.full((*subbands, 2), 0.5)))
    for model in models:
        model.received.clear()
    codecs = [[model] for model in models]
    simulate(problem, plan, SimulationSettings(mode="symbols", codec=codecs, **keys))


def test_the_same_beams_lose_the_same_packets_with_and_without_a_slot():
    table = measure(pillow_ladder("jpeg", [10]), ["mse"], progress=False)
    uses = table.ladders["mse"][0].source_bits / 0.33
    problem = Problem(table, ["mse"] * 2, [[3, 3]], [0.5, 0.5], 30, uses, 256, link="nr")
    powers = np.array([15.0, 15.0])
    settings = SimulationSettings(mode="symbols", images=3)

    rates = []
    for allocation in ((BEAMS, powers), [Slot(0.999, BEAMS, powers)]):
        plan = solve(problem, lambda _, allocation=allocation: allocation)
        on_the_cliff = replace(plan, powers=np.array([10.0, 20.0]))
        rates.append(simulate(problem, on_the_cliff, settings).users[0].packet_error_rate.mean)

    assert rates[0] == rates[1] > 0


@pytest.mark.parametrize("subbands", [1, 4])
def test_a_user_on_the_q_axis_leaves_the_i_axis_clean(subbands):
    models = [OnAxis(1), OnAxis(1j)]
    channels = [[100, 100]]
    if subbands > 1:
        channels = Channels([channels] * subbands, axes=["subband", "antenna", "user"])

    superposed(models, channels, images=2)

    for model in models:
        on_axis = (model.received[-1] / model.axis).real
        assert on_axis.mean().item() == approx(1, abs=0.01)
        assert on_axis.var().item() < 1e-3


@pytest.mark.parametrize("images", [1, 2])
def test_two_users_of_one_model_never_hear_a_copy_of_their_own_picture(images):
    models = [ByPixels(), ByPixels()]

    superposed(models, [[100, 100]], images=images)

    # Independent symbols of unit power add to a power of 2, and a copy would give 4.
    for model in models:
        assert model.received[-1].abs().square().mean().item() == approx(2, abs=0.2)
