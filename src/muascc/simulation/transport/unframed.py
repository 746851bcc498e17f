"""Carrying streams over a link that is known only by its error rate."""

from collections.abc import Iterator, Sequence

import numpy as np

from muascc.codecs.transceiver import Arrival
from muascc.errors import InputError
from muascc.simulation.error_model import ErrorModel, damage_risk
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.transport.base import Others, Transmission


class Unframed(Transmission):
    """Bare streams that follow each other past an error model, with no headers to pay for.

    Args:
        code_rate: the streams' bits in a channel use.
    """

    def __init__(
        self, errors: ErrorModel, code_rate: float, signals: Sequence[bytes], user: int
    ) -> None:
        if errors.unit_bits < 1:
            raise InputError(
                f"a packet would hold {errors.unit_bits:.2g} bits; raise blocklength, "
                "or use simulation=bits"
            )
        super().__init__(signals, user)
        self._errors = errors
        self._code_rate = code_rate

    def arrivals(self, channel: RadioChannel, others: Others) -> Iterator[Arrival]:
        groups = channel.image_groups(len(self.signals))
        for images, rate in zip(groups, self._errors.rates_at(channel.sinrs), strict=True):
            yield from self._carry(self.signals[images.start : images.stop], rate, channel.rng)

    def _carry(
        self, streams: Sequence[bytes], error_rate: float, rng: np.random.Generator
    ) -> Iterator[Arrival]:
        start = self._errors.start(rng)
        drawn = 0
        failed = np.zeros(0, np.int64)
        for stream in streams:
            if not stream:
                yield Arrival(stream)
                continue
            units = self._errors.units(stream, start)
            # Its first packet may be the last of the stream before, whose fate is known.
            failed = failed[failed >= units.start]
            new_units = units.stop - drawn
            failures = rng.binomial(new_units, error_rate)
            if failures:
                failed = np.append(failed, drawn + rng.choice(new_units, failures, replace=False))
            arrival = self._errors.spoil(stream, start, failed, rng)
            channel_uses = unframed_channel_uses(self._code_rate, len(stream))
            yield arrival._replace(
                channel_uses=channel_uses, risk=damage_risk(error_rate, len(units))
            )
            drawn = units.stop
            start += 8 * len(stream)


def unframed_channel_uses(code_rate: float, stream_bytes: int) -> float:
    """What `Unframed` spends on a stream."""
    return 8 * stream_bytes / code_rate
