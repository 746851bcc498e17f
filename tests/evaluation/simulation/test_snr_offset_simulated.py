"""A simulation under `snr_offset_db` sends what was planned, over the true channel."""

from dataclasses import replace
from typing import ClassVar

import pytest
import torch
from pytest import approx

from muascc import Scenario, measure, run_point
from muascc.data.photographs import PhotographsDataModule
from muascc.evaluation import SimulationSettings


@pytest.fixture(scope="module")
def scenario(trained_best):
    link = {"channel_uses": [512, 128], "blocklength": 128, "link": "nr"}
    return Scenario(table=trained_best, solver="global", **link)


def simulated(scenario, mode, snr_offset_db, **keys):
    settings = SimulationSettings(mode=mode, split="fit", images=8)
    return run_point(replace(scenario, simulation=settings, snr_offset_db=snr_offset_db, **keys))


@pytest.mark.parametrize("mode", ["bits", "packets", "symbols"])
def test_a_simulation_agrees_with_the_prediction_on_both_sides_of_the_cliff(scenario, mode):
    above = simulated(scenario, mode, 2)
    below = simulated(scenario, mode, -12)

    assert max(above.packet_error_rates) < 1e-3 and min(below.packet_error_rates) > 0.99
    for result, damaged_share in ((above, 0), (below, 1)):
        assert result.simulation.distortion.predicted["measured"] == approx(result.distortion)
        for user, sinr in zip(result.simulation.users, result.sinrs, strict=True):
            assert user.damaged_share == damaged_share
            assert user.sinr.planned == sinr == approx(user.sinr.mean, rel=0.1)
    for weak, strong in zip(below.simulation.users, above.simulation.users, strict=True):
        assert weak.channel_uses == strong.channel_uses
    assert below.simulation.distortion.mean > above.simulation.distortion.mean


def test_packets_are_lost_as_predicted_with_a_channel_error_and_an_offset(scenario):
    settings = SimulationSettings(mode="packets", split="fit", images=8, repeats=40)

    result = run_point(replace(scenario, simulation=settings, channel_error=0.02, snr_offset_db=-3))

    assert 0.1 < result.packet_error_rates[0] < 0.9
    for user, rate in zip(result.simulation.users, result.packet_error_rates, strict=True):
        assert user.packet_error_rate.mean == approx(rate, abs=0.1)


class Listener(torch.nn.Module):
    """Sends each value as a phase, and keeps the SNRs that its two ends are told."""

    encoder_snrs_db: ClassVar = []
    decoder_snrs_db: ClassVar = []

    def encode(self, images, snr_db):
        self.encoder_snrs_db.append(snr_db)
        return torch.exp(1j * images).flatten(1)

    def decode(self, symbols, size, snr_db):
        self.decoder_snrs_db.append(snr_db)
        return symbols.reshape(len(symbols), 3, *size).angle().clamp(0, 1)


def test_a_djscc_encoder_is_told_the_planned_snr_and_its_decoder_the_true_one(tmp_path):
    data = PhotographsDataModule(image_size=16, crops_per_region=1)
    measure([Listener()], ["mse"], data, out_dir=tmp_path, progress=False)
    settings = SimulationSettings(mode="symbols", split="fit", codec=[Listener()])
    link = {"channel": [[1.0]], "power_dbw": 17, "bandwidth_ratio": 1, "solver": "global"}
    scenario = Scenario(table=tmp_path, tasks=["mse"], weights=[1], simulation=settings, **link)
    Listener.encoder_snrs_db.clear()

    result = run_point(replace(scenario, snr_offset_db=-7))

    assert Listener.encoder_snrs_db == approx([17] * len(Listener.encoder_snrs_db))
    assert Listener.decoder_snrs_db[-1] == approx(10)
    assert result.simulation.distortion.mean == approx(result.distortion, rel=0.1)
    assert any("an encoder that takes the SNR" in note for note in result.notes)
