"""The variable-rate codec's transforms, with a noisy channel in place of its quantiser."""

from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from muascc.models.adaptive_djscc import loading
from muascc.models.adaptive_djscc.loading import CLASSES, PATCHES, Loading
from muascc.models.variable_rate.layers import KNOTS, ByRate, convolution, knot_weights
from muascc.models.variable_rate.network import Transforms, VariableRate

LOWEST_SNR_DB, HIGHEST_SNR_DB = -4.0, 20.0
# The codec's rates that those two SNRs start from.
_FIRST_RATES = 0.65, 1.0


class AdaptiveDjscc(Transforms):
    """The SNR takes the place of the rate. Wiener's estimate comes before the synthesis, which is
    also told how much of each latent was heard. The arguments are those of `VariableRate`.
    """

    palette: Tensor
    deviations: Tensor
    shapes: Tensor

    def __init__(self, fine: int, coarse: int, latents: int, depth: int) -> None:
        super().__init__(latents)
        self.arguments: dict[str, Any] = {
            "fine": fine,
            "coarse": coarse,
            "latents": latents,
            "depth": depth,
        }
        self.register_buffer("palette", torch.zeros(CLASSES, 3))
        self.register_buffer("deviations", torch.ones(CLASSES, latents))
        self.register_buffer("shapes", torch.ones(latents, PATCHES**2))
        self._add_analysis(fine, coarse, depth)
        self._add_synthesis(fine, coarse, depth)
        self.hear = convolution(latents + 1, coarse, 1, silent=True)
        self.to(memory_format=torch.channels_last)

    @classmethod
    @torch.no_grad()
    def starting_as(cls, codec: VariableRate) -> Self:
        """With the transforms of `codec`. Its palette and classes are still to be fitted."""
        sizes = {key: codec.arguments[key] for key in ("fine", "coarse", "depth")}
        network = cls(latents=len(codec.basis), **sizes)
        network.load_state_dict(codec.state_dict(), strict=False)
        weights = knot_weights(torch.linspace(*_FIRST_RATES, KNOTS))
        for part in network.modules():
            if isinstance(part, ByRate):
                part.knots.copy_(weights @ part.knots)
        return network

    def colours(self, images: Tensor) -> Tensor:
        """(batch, rows, columns), of images whose sides are multiples of 64."""
        return loading.nearest_colours(images, self.palette)

    def coefficients(self, images: Tensor, colours: Tensor, snr_db: Tensor) -> Tensor:
        """For the SNR that the sender plans for."""
        latents = self.analyse(images, _as_rate(snr_db))
        return loading.to_coefficients(latents - self._latents_of(colours))

    def classes(self, coefficients: Tensor) -> Tensor:
        """(batch, rows, columns)."""
        return loading.classify(coefficients.detach(), self.deviations, self.shapes)

    def load(self, classes: Tensor, counts: list[int], snr_db: Tensor) -> Loading:
        """For `counts` real numbers of each picture, at the SNR that its sender plans for."""
        deviations = self.deviations[classes][..., None] * self.shapes
        return loading.load(deviations, counts, 10 ** (-snr_db / 10))

    def receive(self, heard: Tensor, colours: Tensor, loaded: Loading, snr_db: Tensor) -> Tensor:
        """Images from coefficients times their amplitudes, in white noise of 10^(−snr_db/10)."""
        noise, variances = (10 ** (-snr_db / 10)).view(-1, 1, 1, 1, 1), loaded.deviations.square()
        weights = variances * loaded.amplitudes / (variances * loaded.amplitudes.square() + noise)
        shares = weights * loaded.amplitudes
        error = ((1 - shares) * variances).mean(dim=(3, 4)).clamp_min(1e-6).log() / 2 + 3
        told = torch.cat([shares.mean(dim=4), 4 * error[..., None]], dim=3).permute(0, 3, 1, 2)
        hints = interpolate(self.hear(told / 4), scale_factor=PATCHES)
        latents = loading.to_latents(weights * heard) + self._latents_of(colours)
        return self.synthesise(latents, _as_rate(snr_db), hints)

    def _latents_of(self, colours: Tensor) -> Tensor:
        smooth = loading.smooth_through(self.palette[colours].permute(0, 3, 1, 2) - 0.5)
        of_a_flat_patch = self.basis.unflatten(1, (-1, 3)).sum(dim=1)
        return (smooth.permute(0, 2, 3, 1) @ of_a_flat_patch.T).permute(0, 3, 1, 2)


def _as_rate(snr_db: Tensor) -> Tensor:
    return ((snr_db - LOWEST_SNR_DB) / (HIGHEST_SNR_DB - LOWEST_SNR_DB)).clamp(0, 1)
