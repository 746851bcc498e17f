"""The variable-rate codec's transforms, with a noisy channel in place of its quantiser."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from muascc.models.adaptive_djscc import labels, loading
from muascc.models.adaptive_djscc.labels import Codebooks
from muascc.models.adaptive_djscc.loading import FULL_DCT, KINDS, PATCHES, Loading
from muascc.models.variable_rate.layers import KNOTS, ByRate, convolution, knot_weights
from muascc.models.variable_rate.network import STRIDE, Transforms, VariableRate

LOWEST_SNR_DB, HIGHEST_SNR_DB = -4.0, 20.0
# The codec's rates that those two SNRs start from.
_FIRST_RATES = 0.65, 1.0
# Of weights whose file names none.
PLAIN_LABEL_BITS = (7, 7, 0)


class AdaptiveDjscc(Transforms):
    """The SNR takes the place of the rate. Wiener's estimate comes before the synthesis, which is
    also told how much of each latent was heard.

    Args:
        fine, coarse, latents, depth: as for `VariableRate`.
        label_bits: of a block's class, colour and pattern in the header.
    """

    palette: Tensor
    kinds: Tensor
    deviations: Tensor
    shapes: Tensor
    patterns: Tensor

    def __init__(
        self,
        fine: int,
        coarse: int,
        latents: int,
        depth: int,
        label_bits: Sequence[int] = PLAIN_LABEL_BITS,
    ) -> None:
        super().__init__(latents)
        self.arguments: dict[str, Any] = {
            "fine": fine,
            "coarse": coarse,
            "latents": latents,
            "depth": depth,
        }
        self.clear_labels(label_bits)
        self._add_analysis(fine, coarse, depth)
        self._add_synthesis(fine, coarse, depth)
        self.hear = convolution(latents + 1, coarse, 1, silent=True)
        self.to(memory_format=torch.channels_last)

    @classmethod
    @torch.no_grad()
    def starting_as(cls, codec: VariableRate) -> Self:
        """With the transforms of `codec`. Its codebooks are still to be fitted."""
        sizes = {key: codec.arguments[key] for key in ("fine", "coarse", "depth")}
        network = cls(latents=len(codec.basis), **sizes)
        network.load_state_dict(codec.state_dict(), strict=False)
        weights = knot_weights(torch.linspace(*_FIRST_RATES, KNOTS))
        for part in network.modules():
            if isinstance(part, ByRate):
                part.knots.copy_(weights @ part.knots)
        return network

    def clear_labels(self, label_bits: Sequence[int]) -> None:
        """Replace the codebooks by blank ones, for labels of so many bits."""
        self.label_bits = tuple(label_bits)
        self.arguments["label_bits"] = list(label_bits)
        classes, colours, patterns = (2**bits for bits in label_bits)
        latents = len(self.basis)
        self.register_buffer("palette", torch.zeros(colours, 3))
        self.register_buffer("deviations", torch.ones(classes, latents))
        self.register_buffer("shapes", torch.ones(latents, PATCHES**2))
        # With one pattern these two stay blank, and files do not hold them.
        is_stored = patterns > 1
        self.register_buffer("kinds", torch.full((latents,), FULL_DCT), is_stored)
        self.register_buffer("patterns", torch.ones(patterns, KINDS, PATCHES**2), is_stored)

    @property
    def highest_ratio(self) -> float:
        """The bandwidth ratio at which every latent is sent."""
        return len(self.basis) / (6 * STRIDE**2)

    @property
    def codebooks(self) -> Codebooks:
        return Codebooks(self.kinds, self.deviations, self.shapes, self.patterns)

    def transform(self, images: Tensor, snr_db: float) -> tuple[Tensor, Tensor]:
        """The coefficients and the blocks' colours, for the SNR that the sender plans for.

        The sides of `images` are multiples of 64.
        """
        colours = labels.nearest_colours(images, self.palette)
        latents = self.analyse(images, _as_rate(images.new_full((len(images),), snr_db)))
        return loading.to_coefficients(latents - self._latents_of(colours), self.kinds), colours

    def receive(self, heard: Tensor, colours: Tensor, loaded: Loading, snr_db: Tensor) -> Tensor:
        """Images from coefficients times their amplitudes, in white noise of 10^(−snr_db/10)."""
        noise = (10 ** (-snr_db / 10)).view(-1, 1, 1, 1, 1)
        variances = loaded.deviations.square()
        weights = variances * loaded.amplitudes / (variances * loaded.amplitudes.square() + noise)
        shares = weights * loaded.amplitudes
        errors = loading.patch_means((1 - shares) * variances, self.kinds)
        log_error = errors.mean(dim=1, keepdim=True).clamp_min(1e-6).log() / 2 + 3
        told = torch.cat([loading.patch_means(shares, self.kinds) / 4, log_error], dim=1)
        latents = loading.to_latents(weights * heard, self.kinds) + self._latents_of(colours)
        return self.synthesise(latents, _as_rate(snr_db), self.hear(told))

    def _latents_of(self, colours: Tensor) -> Tensor:
        smooth = loading.smooth_through(self.palette[colours].permute(0, 3, 1, 2) - 0.5)
        of_a_flat_patch = self.basis.unflatten(1, (-1, 3)).sum(dim=1)
        return (smooth.permute(0, 2, 3, 1) @ of_a_flat_patch.T).permute(0, 3, 1, 2)


def _as_rate(snr_db: Tensor) -> Tensor:
    return ((snr_db - LOWEST_SNR_DB) / (HIGHEST_SNR_DB - LOWEST_SNR_DB)).clamp(0, 1)
