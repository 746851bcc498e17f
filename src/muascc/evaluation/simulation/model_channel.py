"""A scenario's channel, in the units that a model was trained with.

A scenario's user k receives h_kᴴ x + n, with the power P and unit noise. A model sends at unit
power, and knows an SNR S, path losses L_k, and fading f_k of unit mean power. Both are the same
channel if f_k = h_k* / √m_k and S − L_k = 10 log10(P m_k), where m_k is the user's mean power gain.
S is chosen so that the path losses have the same mean as in the training.

A model that was trained with no fading has met only f_k = 1. For it, m_k is that of the draw, and
each receiver first turns the phase of its channel back.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from muascc.allocation.problem import Problem
from muascc.arrays import ComplexArray, FloatArray
from muascc.codecs.trained import ModelRecord
from muascc.errors import InputError
from muascc.evaluation.simulation.channels import user_channels
from muascc.phy import AWGN, BaseChannel, Downlink
from muascc.phy.settings import from_settings, is_built_in
from muascc.radio.axes import AnyChannels, full_gains
from muascc.simulation.joint import ModelLink
from muascc.simulation.radio_channel import torch_generator
from muascc.simulation.seeds import Seeds

# A power 120 dB under the noise or under the mean stands for none, so that nothing divides by zero.
_UNHEARD = 1e-12


class ModelChannels:
    """Gives the `ModelLink` that a user meets in a draw, in the trials of the given numbers.

    Args:
        mean_gains: each user's mean of |h|² over the fading, for one antenna.
        snr_offset_db: as for a `ModelLink`.
    """

    def __init__(
        self,
        record: ModelRecord,
        problem: Problem,
        channels: AnyChannels,
        mean_gains: FloatArray,
        snr_offset_db: float,
        seed: int,
    ) -> None:
        self._problem = problem
        self._draws = full_gains(channels)
        self._mean_gains = mean_gains
        self._snr_offset_db = snr_offset_db
        self._seed = seed
        self._is_downlink = record.channel["kind"] == "Downlink"
        fading = fading_of(record.channel)
        self._is_faded = fading["kind"] != "AWGN"
        self._by_symbol = self._is_faded and _varies_by_symbol(fading)
        self._mean_loss_db = float(np.mean(record.channel.get("path_loss_db", 0)))
        _, subbands, _, _, receive_antennas = self._draws.shape
        if receive_antennas > 1:
            raise InputError(
                f"the users have {receive_antennas} receive antennas, but {record.name} was "
                "trained for one; give channel.receive_antennas=1"
            )
        if subbands > 1 and not self._by_symbol:
            raise InputError(
                f"the channel has {subbands} subbands, but {record.name} was trained with one gain "
                "for a whole image; use a flat channel such as channel=rayleigh, or train on TDL"
            )

    def __call__(self, user: int, draw: int, trials: Sequence[int]) -> ModelLink:
        seeds = Seeds(self._seed, user)
        estimate = self._draws[draw]
        estimates = np.repeat(estimate[None], len(trials), axis=0)
        true_channels = estimates.copy()
        true_channels[:, :, :, user] = user_channels(
            self._problem, estimate[:, :, user], seeds.fading(draw), len(trials)
        )
        mean_gains = self._mean_gains
        if not self._is_faded:
            mean_gains = (np.abs(estimate) ** 2).mean(axis=(0, 1, 3)) + self._problem.channel_error
        snrs_db = 10 * np.log10(np.maximum(self._problem.power * mean_gains, _UNHEARD))
        snr_db = float(snrs_db.mean()) + self._mean_loss_db
        losses_db = snr_db - snrs_db
        channel: BaseChannel = AWGN(snr_db)
        if self._is_downlink:
            channel = Downlink(len(losses_db), estimate.shape[1], snr_db, losses_db.tolist())
        return ModelLink(
            channel,
            self._gains(true_channels, mean_gains, losses_db),
            self._gains(estimates, mean_gains, losses_db),
            self._by_symbol,
            torch_generator(seeds.noise(draw)),
            self._snr_offset_db,
        )

    def _gains(
        self, channels: ComplexArray, mean_gains: FloatArray, losses_db: FloatArray
    ) -> torch.Tensor:
        """From (trials, subbands, antennas, users, 1) to (trials, users, antennas, subbands)."""
        amplitudes = np.sqrt(np.where(mean_gains > 0, mean_gains, 1))
        fading = channels[..., 0].conj() / amplitudes
        fading = np.where(fading == 0, np.sqrt(_UNHEARD), fading)
        if not self._is_faded:
            fading = fading * np.exp(-1j * np.angle(fading.sum(axis=2, keepdims=True)))
        gains = fading * 10 ** (-losses_db / 20)
        return torch.from_numpy(gains.transpose(0, 3, 2, 1).astype(np.complex64, order="C"))


def fading_of(channel: Mapping[str, Any]) -> Mapping[str, Any]:
    """The settings of the one-user channel by which each link of a training faded."""
    if channel["kind"] == "Downlink":
        return channel["fading"]
    return channel


def _varies_by_symbol(fading: Mapping[str, Any]) -> bool:
    if is_built_in(fading):
        return not from_settings(fading).has_one_gain
    return fading.get("coherence") is not None
