"""Real symbols across subbands and receive antennas, against what was planned."""

import numpy as np
import pytest
import torch
from PIL import Image
from pytest import approx
from skimage.data import astronaut

from muascc import Problem, Slot, load_table, solve
from muascc.coding.nr.link import nr_modes
from muascc.evaluation.send_sweep.experiment import send_pictures
from muascc.evaluation.simulation import SimulationSettings, simulate
from muascc.radio import effective_sinr, tdl_channels
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.send.settings import LinkSettings
from muascc.simulation.transport import AnalogSymbols, Framed

GAINS = tdl_channels(1, 1, seed=3, subbands=32, subcarriers_per_subband=8).gains[0, :, 0, 0]


def scaled_to(sinr, modulation):
    scales = np.geomspace(0.1, 1e4, 3000)
    reached = effective_sinr(np.outer(scales, np.abs(GAINS) ** 2), modulation)
    gains = GAINS * np.sqrt(np.interp(sinr, reached, scales))
    return RadioChannel(
        0, gains[None, :, None, None], np.random.default_rng(0), modulations=[modulation]
    )


@pytest.mark.parametrize("mcs", [(1, 6), (1, 13), (1, 22), (2, 22)])
def test_a_packet_across_tdl_c_fails_as_the_flat_curve_says(mcs):
    (mode,) = (mode for mode in nr_modes(256, "nr_mcs").modes if mode.mcs == mcs)
    snr_db = float(mode.packet_error_rate.snr_db(0.1))
    channel = scaled_to(10 ** (snr_db / 10), mode.block.bits_per_symbol)
    stream = np.random.default_rng(1).bytes(int(mode.code_rate * 256 / 8 * 2000))
    sent = Framed(mode, 256, [stream], 0)

    (arrival,) = sent.arrivals(channel, {})
    assert mode.packet_error_rate.snr_db(arrival.lost / arrival.packets) == approx(snr_db, abs=0.2)


def test_analog_symbols_all_meet_the_effective_sinr():
    symbols = torch.randn(
        1, 40_000, dtype=torch.complex64, generator=torch.Generator().manual_seed(0)
    )
    sent = AnalogSymbols([symbols], 0, sc_fdma=True)

    (arrival,) = sent.arrivals(scaled_to(4, -1), {})
    errors = (arrival.signal - symbols).abs().square().reshape(-1, 32).mean(dim=0)
    assert errors.tolist() == approx([1 / 4] * 32, rel=0.12)
    assert arrival.snr_db == approx(10 * np.log10(4), abs=0.01)


@pytest.mark.parametrize(("access", "antennas"), [("sdma", 2), ("tdma", 1), ("noma", 1)])
def test_pictures_arrive_as_planned(access, antennas):
    losses, profile = ([-18, 10], "D") if access == "noma" else (0, "C")
    channels = tdl_channels(
        2, antennas, 1, 1, losses, profile=profile, subbands=6, receive_antennas=2
    )
    keys = {"curves": "measured", "link": "nr_mcs", "access": access, "antenna_power": 4}
    problem = Problem(
        load_table("cub50_best"), ["data"] * 2, channels, [1, 1], 6, 7000, 256, **keys
    )
    # A search may part the users by subbands, so the superposition is given.
    superposed = Slot(1, np.ones((6, 1, 2)), np.tile([0.2, 3.8], (6, 1)), {0: [1]})
    plan = solve(problem, (lambda _: [superposed]) if access == "noma" else "fast")
    assert (plan.slots[0].cancels is not None) == (access == "noma")

    found = simulate(problem, plan, SimulationSettings(mode="symbols", images=1, repeats=30))
    for user, sinr, share in zip(
        found.users, plan.sinrs, plan.shares * plan.subband_shares, strict=True
    ):
        assert user.sinr.mean == approx(sinr, rel=0.02)
        assert user.channel_uses <= 7000 * share == approx(user.planned_channel_uses)
        expected = user.packets * user.packet_error_rate.planned
        assert user.packets * user.packet_error_rate.mean <= expected + 3 * expected**0.5 + 1


def test_send_on_tdl_lies_between_flat_fading_and_white_noise(tmp_path):
    Image.fromarray(astronaut()[::3, ::3]).save(tmp_path / "one.png")
    rows = [
        send_pictures(
            [tmp_path],
            ["webp"],
            LinkSettings(snr_db=[12], bandwidth_ratio=0.1, channel=name, repeats=40),
        )[0]
        for name in ("rayleigh", "tdl-c", "awgn")
    ]

    assert rows[0].bits < rows[1].bits < rows[2].bits
    assert 0 < rows[1].damaged_share < 0.25
