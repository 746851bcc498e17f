"""The SINRs that each receiver decodes at, on a flat channel or across subbands.

Across subbands an option's SINR depends on its modulation. SINRs then have a last axis with one
entry for each modulation, and `ByModulation` reads every option at its own.
"""

from collections.abc import Sequence

import numpy as np

from muascc.allocation.problem import Problem
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.distortion.options.menu import SendableOptions
from muascc.radio.axes import AnyChannels, full_gains
from muascc.radio.beamforming import link_gains, precoder_of
from muascc.radio.cancellation import decoding_sinrs
from muascc.radio.combining import amplitudes, in_order
from muascc.radio.effective import ANALOG, GAUSSIAN, MODULATIONS, effective_sinrs
from muascc.radio.estimation import sampled_amplitudes, sampled_powers


def modulations_of(options: SendableOptions) -> IntArray:
    """Each option's. A link that names no QAM of NR's is taken to send Gaussian symbols."""
    blocks = options.blocks or [None] * len(options.sent.rungs)
    bits = np.array([block.bits_per_symbol if block else GAUSSIAN for block in blocks])
    bits[~np.isin(bits, MODULATIONS)] = GAUSSIAN
    return np.where(np.isnan(options.sent.source_bits), ANALOG, bits)


class ByModulation:
    """Options whose SINRs come as `effective` gives them."""

    def __init__(self, options: SendableOptions) -> None:
        self._options = options
        self.menus, self.sent, self.blocks = options.menus, options.sent, options.blocks
        self._modulations, self._places = np.unique(modulations_of(options), return_inverse=True)

    def effective(self, sinrs: FloatArray, used: np.ndarray | bool = True) -> FloatArray:
        """With the modulations in place of the subbands, on the last axis."""
        return effective_sinrs(sinrs, self._modulations.tolist(), used)

    def own(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        """Each option's SINR."""
        return np.choose(self._places[numbers], np.moveaxis(sinrs, -1, 0))

    def distortions(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        return self._options.distortions(numbers, self.own(numbers, sinrs))

    def errors(self, numbers: IntArray, sinrs: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._options.errors(numbers, self.own(numbers, sinrs))

    def outcomes(self, numbers: IntArray, sinrs: FloatArray, hazards: FloatArray) -> FloatArray:
        return self._options.outcomes(numbers, self.own(numbers, sinrs), hazards)


def chain_sinrs(
    problem: Problem,
    channel: ComplexArray,
    beams: ComplexArray,
    heard: FloatArray,
    order: Sequence[int],
    purpose: str | None,
) -> FloatArray:
    """Of each stream in `order` at the last one's user, on a flat channel; (streams, cases).

    Args:
        heard: the powers of the streams in that user's slot.
        purpose: None for the channel as it is known, or which set of true channels to take.
    """
    own = channel[:, order[-1]]
    if purpose is None:
        return decoding_sinrs((link_gains(own[:, None], beams) * heard).T, order)
    return decoding_sinrs(sampled_powers(own, beams, heard, problem.channel_error, purpose), order)


def subband_sinrs(
    problem: Problem,
    channel: AnyChannels,
    beams: ComplexArray,
    heard: FloatArray,
    order: Sequence[int],
    purpose: str | None,
) -> FloatArray:
    """As `chain_sinrs`, behind MMSE combiners; (streams, cases, subbands)."""
    gains = full_gains(channel)[:, :, order[-1:]]
    precoder = precoder_of(beams, heard).reshape(*gains.shape[:2], -1)
    received = amplitudes(gains, precoder)[None, :, 0]
    if purpose is not None:
        received = sampled_amplitudes(
            received[0], precoder, problem.channel_error, problem.error_basis, purpose
        )
    return in_order(received, order)[0]
