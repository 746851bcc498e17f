"""SINRs at a receiver that decodes and removes other users' streams before its own."""

from collections.abc import Sequence

import numpy as np

from muascc.arrays import FloatArray


def decoding_sinrs(received: FloatArray, order: Sequence[int]) -> FloatArray:
    """The SINR of each stream in `order`, once those before it are gone; (len(order), ...).

    Args:
        received: (streams, ...), the power of each at this receiver, at unit noise.
    """
    own = received[list(order)]
    never = np.delete(received, list(order), axis=0).sum(axis=0)
    # Summed from the end, as a difference of large powers would lose the small ones.
    later = np.concatenate([own[:0:-1].cumsum(axis=0)[::-1], np.zeros_like(own[:1])])
    return own / (1 + never + later)
