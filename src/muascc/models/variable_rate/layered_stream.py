"""Writing and reading the layers of a layered stream, one after another."""

from collections.abc import Callable, Sequence
from functools import partial

from torch import Tensor

from muascc.arrays import FloatArray
from muascc.errors import BudgetError
from muascc.models.variable_rate.budget import code_for_growth, fill_budget, usual_code
from muascc.models.variable_rate.cells import fit_drift, unbounded_cells
from muascc.models.variable_rate.coder import LatentCoder
from muascc.models.variable_rate.header import Drift, Header, Layer, layer_room, rate_of
from muascc.models.variable_rate.layering import equivalent_bits
from muascc.models.variable_rate.network import VariableRate
from muascc.models.variable_rate.refining import refine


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
        # What the receiver knows before the newest layer.
        self._cells = unbounded_cells((*header.latent_size, len(coder.spread)))

    def add(self, length: int, effort: int) -> None:
        """Add the best layer of `length` bytes."""
        room = layer_room(length, first=not self._layers)
        if self._layers:
            last = self._layers[-1]
            earlier = self._cells, last.drift
            self._cells = self._coder.decode_layer(last.body, rate_of(last.rate_code), earlier)
            layer = self._refinement(length, room)
        else:
            layer = self._base(length, room)
        if effort and layer.body:
            layer = self._tuned(layer, room, effort)
        self._layers.append(layer)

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
        last_code = self._layers[-1].rate_code
        last_latents = self._latents_at(last_code)
        spent = sum(layer.length for layer in self._layers)
        drifts = {}

        # It is the whole stream whose length grows evenly with the code, so the search sees that.
        def write(code: int, exact: bool) -> bytes:
            latents = self._latents_at(code)
            drifts[code] = fit_drift(self._cells, last_latents, latents, self._coder.spread)
            earlier = self._cells, drifts[code]
            return bytes(spent) + self._coder.encode(latents, rate_of(code), exact, earlier=earlier)

        guess = code_for_growth(last_code, equivalent_bits([spent, spent + room]) / spent)
        code, data = fill_budget(write, spent + room, guess, lowest_code=last_code)
        return Layer(length, code, drifts[code], data[spent:])

    def _tuned(self, layer: Layer, room: int, effort: int) -> Layer:
        rate = rate_of(layer.rate_code)
        earlier = self._cells, layer.drift
        encode = partial(self._coder.encode, rate=rate, earlier=earlier)

        def decode(body: bytes) -> FloatArray:
            return self._coder.decode_layer(body, rate, earlier).values

        body = refine(
            self._network, encode, decode, self._image, layer.rate_code, layer.body, room, effort
        )
        return layer._replace(body=body)


def read_layers(
    coder: LatentCoder, header: Header, layers: Sequence[Layer]
) -> tuple[Header, FloatArray]:
    """The latents in some layers, and the header with the rate code at which to synthesise them."""
    cells = unbounded_cells((*header.latent_size, len(coder.spread)))
    rate_code = header.rate_code
    for number, layer in enumerate(layers):
        share = len(layer.body) / layer_room(layer.length, first=False) if number else 1
        earlier = cells, layer.drift
        cells = coder.decode_layer(layer.body, rate_of(layer.rate_code), earlier, share)
        rate_code += round(share * (layer.rate_code - rate_code))
    return header._replace(rate_code=rate_code), cells.values
