"""Write statistics of Sionna's fading, which the tests hold ours to.

    python -m benchmarks.link.sionna_fading > tests/cases/sionna_fading.csv

docs/benchmarks.md says how to install Sionna.
"""

import math

import torch
from sionna.phy import config
from sionna.phy.channel import RayleighBlockFading, cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import TDL

BATCHES = 50
DRAWS_PER_BATCH = 1000
SUBCARRIERS = 32
SPACING_HZ = 120e3
DELAY_SPREAD_S = 300e-9
LAGS = (1, 2, 4, 8, 16)
PERCENTILES = (1, 10, 50, 90, 99)


def draw_gains(model):
    """The gains of the first receiver and transmitter, (draws, antennas, subcarriers)."""
    frequencies = subcarrier_frequencies(SUBCARRIERS, SPACING_HZ)
    batches = []
    for _ in range(BATCHES):
        taps, delays = model(DRAWS_PER_BATCH, 1, SPACING_HZ)
        batches.append(cir_to_ofdm_channel(frequencies, taps, delays)[:, 0, :, 0, 0, 0])
    return torch.cat(batches)


def statistics(gains):
    """Percentiles of a subcarrier's power over all antennas, and correlations of subcarriers."""
    powers = gains[:, :, 0].abs().square().sum(dim=1)
    percentiles = powers.quantile(torch.tensor(PERCENTILES) / 100).tolist()
    correlations = [(gains[..., lag:] * gains[..., :-lag].conj()).mean().item() for lag in LAGS]
    return [f"{value:.4g}" for value in percentiles] + [f"{value:.4f}" for value in correlations]


def main():
    config.seed = 0
    power_columns = [f"power_{percentile}" for percentile in PERCENTILES]
    correlation_columns = [f"correlation_{lag}" for lag in LAGS]
    print("fading", "antennas", *power_columns, *correlation_columns, sep=",")
    for antennas in (1, 4):
        model = RayleighBlockFading(num_rx=1, num_rx_ant=antennas, num_tx=1, num_tx_ant=1)
        print("rayleigh", antennas, *statistics(draw_gains(model)), sep=",")
    for profile, antennas in (("A", 1), ("B", 1), ("C", 1), ("D", 1), ("E", 1), ("C", 2)):
        model = TDL(profile, DELAY_SPREAD_S, carrier_frequency=3.5e9, num_rx_ant=antennas)
        print(f"tdl-{profile}", antennas, *statistics(draw_gains(model)), sep=",")
    # With no delay spread, a profile that has a line of sight is flat Rician fading.
    for antennas in (1, 2):
        model = TDL("D", 0.0, carrier_frequency=3.5e9, num_rx_ant=antennas)
        direct_power = model.mean_power_los.real.item()
        k_factor_db = 10 * math.log10(direct_power / (1 - direct_power))
        print(f"rician-{k_factor_db:.2f}", antennas, *statistics(draw_gains(model)), sep=",")


if __name__ == "__main__":
    main()
