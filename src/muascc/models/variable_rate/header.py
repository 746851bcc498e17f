"""A stream's header. Its fields follow each other, with these numbers of bits:

- 3: `101`
- 2: the format's version: 1 for a single stream, and 2 for a layered one
- 1: whether the picture is grey
- 2: the length of the size: 0, 1 or 2 for one, two or four bytes
- 12: the first bits of the weights' SHA-256; other weights refuse the stream
- 12: the rate code: 1,024 to 3,072 is the trained range
- 8, 16 or 32: side/16 − 1 of a square; or that for the height and the width; or height − 1 and
  width − 1
- 8: a check: the two bytes of the header's CRC-16/CCITT, XORed
- the rest: the range-coded latents, pass by pass and channel by channel

In a layered stream, the header's rate code is the first layer's, and the rest is up to 16 layers.
Each has these fields:

- 8 to 40: the layer's length in bytes, this field included, as an unsigned LEB128 number
- 12, except in the first layer: its rate code; a layer whose code is not above all earlier ones
  is empty
- 6 and 6, except in the first layer: the shrinkage and the noise of its `Drift`
- the rest: the range-coded latents, under probabilities that follow from the layers before; they
  are cut or padded with zeros to the layer's length

A picture is centred in whole 16 × 16 patches, with its edges repeated and an odd pixel of padding
last.
"""

import binascii
from itertools import accumulate
from typing import NamedTuple

from muascc.errors import InputError
from muascc.models.variable_rate.exact_prior import Rate
from muascc.models.variable_rate.layering import MOST_LAYERS
from muascc.models.variable_rate.network import STRIDE

SINGLE_FORMAT = 1
LAYERED_FORMAT = 2
MAX_PIXELS, MAX_SIDE = 24 * 2**20, 2**16
WEIGHTS_BITS = 12
DRIFT_CODES = 64

_MAGIC = 0b101
# Rate codes from _TRAINED[0] to _TRAINED[1] are the network's own range. Each beyond it changes
# the quantiser's step by so many nats.
RATE_CODES, _TRAINED, _NATS_PER_CODE = 4096, (1024, 3072), 1 / 384
_SIZE_BYTES = (1, 2, 4)
_MOST_LENGTH_BYTES = 5
_RATE_AND_DRIFT_BYTES = 3


class Header(NamedTuple):
    """`weights` is the first bits of their hash."""

    weights: int
    rate_code: int
    height: int
    width: int
    grey: bool
    layered: bool = False

    @property
    def latent_size(self) -> tuple[int, int]:
        """The rows and columns of the latents."""
        return -(-self.height // STRIDE), -(-self.width // STRIDE)

    def packed(self) -> bytes:
        sides = self.height, self.width
        if all(side % STRIDE == 0 and side <= 256 * STRIDE for side in sides):
            size = bytes(side // STRIDE - 1 for side in dict.fromkeys(sides))
        else:
            size = b"".join((side - 1).to_bytes(2) for side in sides)
        version = LAYERED_FORMAT if self.layered else SINGLE_FORMAT
        first = _MAGIC << 5 | version << 3 | self.grey << 2 | _SIZE_BYTES.index(len(size))
        body = bytes([first]) + (self.weights << 12 | self.rate_code).to_bytes(3) + size
        return body + _check(body)


class Drift(NamedTuple):
    """How the latents moved since the last layer. Each code c stands for (c / 64)².

    Attributes:
        shrinkage: a latent is multiplied by 1 − shrinkage / (1 + its channel's spread).
        noise: it then errs by this on average, times the root of that spread.
    """

    shrinkage: int = 0
    noise: int = 0


class Layer(NamedTuple):
    """One layer of a layered stream.

    Attributes:
        length: its bytes when it is whole, with its own header.
        body: its range-coded latents, or as many of them as there are.
    """

    length: int
    rate_code: int
    drift: Drift
    body: bytes

    def packed(self, first: bool) -> bytes:
        fields = _packed_length(self.length)
        if not first:
            number = self.rate_code
            for code in self.drift:
                number = number * DRIFT_CODES + code
            fields += number.to_bytes(_RATE_AND_DRIFT_BYTES)
        return (fields + self.body).ljust(self.length, b"\0")


def layer_room(length: int, first: bool) -> int:
    """The bytes that a layer of this length has for its latents."""
    room = length - len(_packed_length(length))
    return room if first else room - _RATE_AND_DRIFT_BYTES


def split_layers(header: Header, data: bytes) -> list[Layer]:
    """The layers in what follows a header, up to the first that has no byte of latents."""
    layers: list[Layer] = []
    rate_code = header.rate_code
    while header.layered and len(layers) < MOST_LAYERS:
        length = _leading_length(data)
        room = layer_room(length, first=not layers)
        fields = data[: length - room]
        if room < 1 or len(data) <= length - room:
            break
        drift = Drift()
        if layers:
            number = int.from_bytes(fields[-_RATE_AND_DRIFT_BYTES:])
            number, noise = divmod(number, DRIFT_CODES)
            rate_code, shrinkage = divmod(number, DRIFT_CODES)
            drift = Drift(shrinkage, noise)
        layers.append(Layer(length, rate_code, drift, data[len(fields) : length]))
        data = data[length:]
    return layers


def layer_ends(data: bytes) -> list[int]:
    """The byte at which each layer of a stream ends, or would. A single stream has no layers."""
    header, body = split_header(data)
    lengths = [layer.length for layer in split_layers(header, body)]
    start = len(data) - len(body)
    return [start + length for length in accumulate(lengths)]


def _packed_length(length: int) -> bytes:
    if length < 128:
        return bytes([max(length, 0)])
    return bytes([128 + length % 128]) + _packed_length(length // 128)


def _leading_length(data: bytes) -> int:
    """The LEB128 number that `data` starts with, or 0 if it holds none."""
    length = 0
    for place, byte in enumerate(data[:_MOST_LENGTH_BYTES]):
        length += byte % 128 * 128**place
        if byte < 128:
            return length
    return 0


def rate_of(code: int) -> Rate:
    """The rate that a header's code stands for. Streams grow with the code."""
    lowest, highest = _TRAINED
    inside = min(max(code, lowest), highest)
    return Rate((inside - lowest) / (highest - lowest), (inside - code) * _NATS_PER_CODE)


def code_of(trained: float) -> int:
    """The code nearest to a rate that the network knows."""
    return round(_TRAINED[0] + trained * (_TRAINED[1] - _TRAINED[0]))


def split_header(data: bytes) -> tuple[Header, bytes]:
    """A stream's header and what follows it, or the reason that it has none."""
    if not data or data[0] >> 5 != _MAGIC or data[0] & 3 == 3:
        raise InputError("this is not a stream of muascc's codec, or its first byte is damaged")
    length = 5 + _SIZE_BYTES[data[0] & 3]
    version = data[0] >> 3 & 3
    if version not in (SINGLE_FORMAT, LAYERED_FORMAT):
        raise InputError(
            f"the stream has format {version}, not {SINGLE_FORMAT} or {LAYERED_FORMAT}; "
            "upgrade muascc"
        )
    if len(data) < length:
        raise InputError(f"the stream ends inside its header, after {len(data)} of {length} bytes")
    if _check(data[: length - 1]) != data[length - 1 : length]:
        raise InputError("the stream's header is damaged")
    size = data[4 : length - 1]
    if len(size) < 4:
        height, width = STRIDE * (size[0] + 1), STRIDE * (size[-1] + 1)
    else:
        height, width = int.from_bytes(size[:2]) + 1, int.from_bytes(size[2:]) + 1
    check_size(height, width)
    weights, rate_code = divmod(int.from_bytes(data[1:4]), RATE_CODES)
    header = Header(weights, rate_code, height, width, bool(data[0] & 4), version == LAYERED_FORMAT)
    return header, data[length:]


def check_size(height: int, width: int) -> None:
    """Refuse a picture beyond the limits, before any memory is spent on it."""
    if height * width > MAX_PIXELS or not (0 < height <= MAX_SIDE and 0 < width <= MAX_SIDE):
        raise InputError(
            f"the picture is {width} × {height}, but the codec takes from 1 to {MAX_PIXELS:,} "
            f"pixels, with sides of at most {MAX_SIDE:,}; reduce it"
        )


def _check(body: bytes) -> bytes:
    crc = binascii.crc_hqx(body, 0xFFFF)
    return bytes([crc >> 8 ^ crc & 255])
