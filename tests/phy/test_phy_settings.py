"""Channels and constraints as values: given from NumPy, printed, pickled and recorded."""

import json
import pickle

import numpy as np
import pytest
import torch

from muascc import InputError
from muascc.phy import (
    AWGN,
    TDL,
    Constellation,
    Downlink,
    PeakPower,
    Rayleigh,
    Rician,
    UnitPower,
    Uplink,
)
from muascc.phy.settings import from_settings, is_built_in, settings_of

PARTS = [
    AWGN(np.array([0, 20])),
    AWGN(np.array(3.0)),
    Rayleigh(np.float32(10), coherence=np.int64(3), estimation_error=np.float32(0.25)),
    Rician(np.int64(5), np.int32(3)),
    TDL(5, "D", delay_spread_ns=np.float32(100), subcarriers=np.int64(4)),
    Downlink(np.int64(2), np.int64(2), np.array([0, 5]), np.array([0, 10]), Rician(0, 3)),
    Uplink(2, 3, path_loss_db=torch.tensor([0, 10]), fading=TDL, coherence=2, estimation_error=0.1),
    UnitPower(),
    PeakPower(np.float32(3)),
    Constellation(np.int64(4)),
]


def output_of(part, device="cpu"):
    generator = torch.Generator().manual_seed(0)
    symbols = torch.randn(3, 2, 8, dtype=torch.complex64, generator=generator).to(device)
    if isinstance(part, UnitPower):
        return part(symbols)
    heard = part(symbols, generator)
    return torch.cat([heard.symbols.flatten(), heard.gains.flatten()])


@pytest.mark.parametrize("part", PARTS, ids=lambda part: type(part).__name__)
def test_a_recorded_or_pickled_part_does_the_same(part):
    recorded = from_settings(json.loads(json.dumps(settings_of(part))))
    pickled = pickle.loads(pickle.dumps(part))

    assert torch.equal(output_of(recorded), output_of(part))
    assert torch.equal(output_of(pickled), output_of(part))
    assert not part.state_dict()


def test_a_part_prints_its_arguments():
    downlink = repr(Downlink(path_loss_db=[0, 10], fading="rayleigh", coherence=8))

    assert repr(PeakPower(3)) == "PeakPower(papr_db=3.0)"
    assert repr(AWGN([0, 20])) == "AWGN(snr_db=(0.0, 20.0), coherence=None, estimation_error=0.0)"
    assert "path_loss_db=(0.0, 10.0)" in downlink
    assert "Rayleigh(" in downlink and "coherence=8" in downlink


def test_another_snr_leaves_the_channel_as_it_is():
    channel = Downlink(snr_db=(0, 20))

    assert channel.at(np.float32(3)).snr_db == 3
    assert channel.snr_db == (0, 20)


def test_a_user_defined_class_is_recorded_but_never_built():
    class Mine(Rayleigh):
        pass

    settings = settings_of(Downlink(fading=Mine))

    assert not is_built_in(settings)
    with pytest.raises(InputError, match="Mine is not one of muascc's"):
        from_settings(settings)


@pytest.mark.parametrize("part", PARTS, ids=lambda part: type(part).__name__)
def test_a_part_works_on_the_device_of_its_input(part):
    assert output_of(part, device="meta").is_meta
