"""What a user sees of a stream that has crossed a link."""

import numpy as np

from muascc.arrays import Picture
from muascc.errors import InputError
from muascc.models.protocols import Size
from muascc.models.variable_rate.codec import VariableRateCodec
from muascc.models.variable_rate.header import split_header


def received_picture(codec: VariableRateCodec, data: bytes, size: Size) -> Picture:
    """The picture in any bytes. Without a sound header for the agreed `size`, it is plain grey."""
    try:
        header, _ = split_header(data)
        if (header.height, header.width) == size and not header.grey:
            return codec.decompress(data)
    except InputError:
        pass
    return np.full((*size, 3), 128, np.uint8)
