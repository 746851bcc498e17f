"""Our fading against the statistics of Sionna's, which benchmarks/link/sionna_fading.py wrote."""

import csv
import math
from pathlib import Path

import pytest
import torch
from pytest import approx

from muascc.phy import TDL, Rayleigh, Rician, Uplink

with (Path(__file__).parents[1] / "cases" / "sionna_fading.csv").open() as file:
    SIONNA = list(csv.DictReader(file))
# As many as Sionna drew.
DRAWS = 50_000
SUBCARRIERS = 32


def fading_named(name):
    kind, _, variant = name.partition("-")
    if kind == "tdl":
        return TDL(
            0, variant, delay_spread_ns=300, subcarriers=SUBCARRIERS, subcarrier_spacing_khz=120
        )
    if kind == "rician":
        return Rician(0, k_factor_db=float(variant))
    return Rayleigh(0)


@pytest.mark.parametrize("case", SIONNA, ids=lambda case: f"{case['fading']}-{case['antennas']}")
def test_fades_are_as_deep_and_as_wide_as_sionnas(case):
    uplink = Uplink(users=1, antennas=int(case["antennas"]), fading=fading_named(case["fading"]))

    state = uplink.draw_state(DRAWS, SUBCARRIERS, generator=torch.Generator().manual_seed(0))

    gains = state.gains[:, 0].expand(-1, -1, SUBCARRIERS)
    powers = gains[:, :, 0].abs().square().sum(dim=1)
    for percentile in (1, 10, 50, 90, 99):
        share = percentile / 100
        standard_error = math.sqrt(2 * share * (1 - share) / DRAWS)
        share_below = (powers < float(case[f"power_{percentile}"])).float().mean().item()
        assert share_below == approx(share, abs=4 * standard_error)
    for lag in (1, 2, 4, 8, 16):
        correlation = (gains[..., lag:] * gains[..., :-lag].conj()).mean().item()
        assert correlation == approx(complex(case[f"correlation_{lag}"]), abs=0.02)
