"""Writing and reading the layers of a layered stream, one after another."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from torch import Tensor

from muascc.arrays import FloatArray
from muascc.errors import BudgetError
from muascc.models.variable_rate.budget import code_for_growth, fill_budget, usual_code
from muascc.models.variable_rate.cells import Cells, fit_drift, slopes, unbounded_cells
from muascc.models.variable_rate.coder import LatentCoder
from muascc.models.variable_rate.header import Drift, Header, Layer, layer_room, rate_of
from muascc.models.variable_rate.layering import equivalent_bits
from muascc.models.variable_rate.network import VariableRate
from muascc.models.variable_rate.refining import distortion_of, refine

# A layer whose rate is so many times the last one's is not checked for a better picture.
_SURE_GROWTH = 2


def layer_lengths(header: Header, budgets: Sequence[int]) -> list[int]:
    """The bytes of each layer, or a BudgetError for the first that has no room for latents."""
    lengths = []
    start = len(header.packed())
    for number, budget in enumerate(budgets):
        end = budget // 8
        missing = 1 - layer_room(end - start, first=number == 0)
        if missing > 0:
            raise BudgetError(
                f"a budget of {budget} bits leaves no room for layer {number}; give at least "
                f"{8 * (end + missing)} bits"
            )
        lengths.append(end - start)
        start = end
    return lengths


class LayerWriter:
    """Adds layers to the stream of one picture. No layer depends on those that follow it.

    Args:
        image: the padded picture.
        latents_at: its latents at a rate code.
    """

    def __init__(
        self,
        network: VariableRate,
        coder: LatentCoder,
        header: Header,
        image: Tensor,
        latents_at: Callable[[int], FloatArray],
    ) -> None:
        self._network = network
        self._coder = coder
        self._header = header
        self._image = image
        self._latents_at = latents_at
        self._layers: list[Layer] = []
        # What the receiver has after those layers.
        self._cells = unbounded_cells((*header.latent_size, len(coder.spread)))
        self._rate_code = 0
        # By a layer's rate code, the picture's distortion after it, where that was needed.
        self._distortions: dict[int, float] = {}

    def add(self, length: int, effort: int) -> None:
        """Add the best layer of `length` bytes, which is empty if none improves the picture."""
        room = layer_room(length, first=not self._layers)
        layer = self._refinement(length, room) if self._layers else self._base(length, room)
        if effort and layer.body:
            layer = self._tuned(layer, room, effort)
        cells = self._decode(layer, layer.body)
        if self._layers and not self._improves(layer, cells):
            self._layers.append(Layer(length, 0, Drift(), b""))
            return
        self._layers.append(layer)
        self._cells = cells
        self._rate_code = layer.rate_code

    def stream(self) -> bytes:
        """The header and the layers so far."""
        header = self._header._replace(rate_code=self._layers[0].rate_code)
        parts = [layer.packed(first=number == 0) for number, layer in enumerate(self._layers)]
        return header.packed() + b"".join(parts)

    def _base(self, length: int, room: int) -> Layer:
        def write(code: int, exact: bool) -> bytes:
            return self._coder.encode(self._latents_at(code), rate_of(code), exact)

        pixels = self._header.height * self._header.width
        code, body = fill_budget(write, room, usual_code(room, pixels))
        return Layer(length, code, Drift(), body)

    def _refinement(self, length: int, room: int) -> Layer:
        last_latents = self._latents_at(self._rate_code)
        spent = sum(layer.length for layer in self._layers)
        drifts = {}

        # It is the whole stream whose length grows evenly with the code, so the search sees that.
        def write(code: int, exact: bool) -> bytes:
            latents = self._latents_at(code)
            drifts[code] = fit_drift(self._cells, last_latents, latents, self._coder.spread)
            earlier = self._cells, drifts[code]
            return bytes(spent) + self._coder.encode(latents, rate_of(code), exact, earlier=earlier)

        guess = code_for_growth(self._rate_code, equivalent_bits([spent, spent + room]) / spent)
        code, data = fill_budget(write, spent + room, guess, lowest_code=self._rate_code + 1)
        return Layer(length, code, drifts[code], data[spent:])

    def _tuned(self, layer: Layer, room: int, effort: int) -> Layer:
        earlier = self._cells, layer.drift
        encode = partial(self._coder.encode, rate=rate_of(layer.rate_code), earlier=earlier)

        def decode(body: bytes) -> FloatArray:
            return self._decode(layer, body).values

        body = refine(
            self._network, encode, decode, self._image, layer.rate_code, layer.body, room, effort
        )
        return layer._replace(body=body)

    def _decode(self, layer: Layer, body: bytes) -> Cells:
        return self._coder.decode_layer(body, rate_of(layer.rate_code), (self._cells, layer.drift))

    def _improves(self, layer: Layer, cells: Cells) -> bool:
        if layer.rate_code <= self._rate_code:
            return False
        if layer.rate_code > code_for_growth(self._rate_code, _SURE_GROWTH):
            return True
        if self._rate_code not in self._distortions:
            self._distortions[self._rate_code] = self._distortion(self._cells, self._rate_code)
        distortion = self._distortion(cells, layer.rate_code)
        is_better = distortion < self._distortions[self._rate_code]
        if is_better:
            self._distortions[layer.rate_code] = distortion
        return is_better

    def _distortion(self, cells: Cells, rate_code: int) -> float:
        return distortion_of(self._network, cells.values, rate_code, self._image)


def read_layers(
    coder: LatentCoder, header: Header, layers: Sequence[Layer]
) -> tuple[Header, FloatArray]:
    """The latents in some layers, and the header with the rate code at which to synthesise them."""
    rate_code = header.rate_code
    nothing = unbounded_cells((*header.latent_size, len(coder.spread)))
    cells = coder.decode_layer(layers[0].body, rate_of(rate_code), (nothing, Drift()))
    for layer in layers[1:]:
        if layer.rate_code <= rate_code:
            continue
        share = len(layer.body) / layer_room(layer.length, first=False)
        earlier = cells, layer.drift
        refined = coder.decode_layer(layer.body, rate_of(layer.rate_code), earlier, share == 1)
        if share < 1:
            rate_code += round(share * (layer.rate_code - rate_code))
            latents = _faded(cells.values, refined.values, slopes(layer.drift, coder.spread), share)
            return header._replace(rate_code=rate_code), latents
        cells = refined
        rate_code = layer.rate_code
    return header._replace(rate_code=rate_code), cells.values


def _faded(before: FloatArray, after: FloatArray, slope: FloatArray, share: float) -> FloatArray:
    """The latents for a `share` of a layer, at a rate that far between the two layers' rates.

    A few refined latents among many coarse ones harm the picture, so they count in full only from
    half of the layer on.
    """
    at_that_rate = after / (slope + share * (1 - slope))
    return (before + min(2 * share, 1) * (at_that_rate - before)).astype(np.float32)
