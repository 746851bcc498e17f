"""A stream's header. Its fields follow each other, with these numbers of bits:

- 3: `101`
- 2: the format's version, 1
- 1: whether the picture is grey
- 2: the length of the size: 0, 1 or 2 for one, two or four bytes
- 12: the first bits of the weights' SHA-256; other weights refuse the stream
- 12: the rate code: 1,024 to 3,072 is the trained range
- 8, 16 or 32: side/16 − 1 of a square; or that for the height and the width; or height − 1 and
  width − 1
- 8: a check: the two bytes of the header's CRC-16/CCITT, XORed
- the rest: the range-coded latents, pass by pass and channel by channel

A picture is centred in whole 16 × 16 patches, with its edges repeated and an odd pixel of padding
last.
"""

import binascii
from typing import NamedTuple

from muascc.errors import InputError
from muascc.models.variable_rate.exact_prior import Rate
from muascc.models.variable_rate.network import STRIDE

FORMAT_VERSION = 1
MAX_PIXELS, MAX_SIDE = 24 * 2**20, 2**16
WEIGHTS_BITS = 12

_MAGIC = 0b101
# Rate codes from _TRAINED[0] to _TRAINED[1] are the network's own range. Each beyond it changes
# the quantiser's step by so many nats.
RATE_CODES, _TRAINED, _NATS_PER_CODE = 4096, (1024, 3072), 1 / 384
_SIZE_BYTES = (1, 2, 4)


class Header(NamedTuple):
    """`weights` is the first bits of their hash."""

    weights: int
    rate_code: int
    height: int
    width: int
    grey: bool

    def packed(self) -> bytes:
        sides = self.height, self.width
        if all(side % STRIDE == 0 and side <= 256 * STRIDE for side in sides):
            size = bytes(side // STRIDE - 1 for side in dict.fromkeys(sides))
        else:
            size = b"".join((side - 1).to_bytes(2) for side in sides)
        first = _MAGIC << 5 | FORMAT_VERSION << 3 | self.grey << 2 | _SIZE_BYTES.index(len(size))
        body = bytes([first]) + (self.weights << 12 | self.rate_code).to_bytes(3) + size
        return body + _check(body)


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
    if (version := data[0] >> 3 & 3) != FORMAT_VERSION:
        raise InputError(f"the stream has format {version}, not {FORMAT_VERSION}; upgrade muascc")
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
    return Header(weights, rate_code, height, width, bool(data[0] & 4)), data[length:]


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
