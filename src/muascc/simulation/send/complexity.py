"""What a codec costs: its parameters, and the FLOPs and the time to encode and decode an image."""

import time
from collections.abc import Sequence

import torch
from torch import Tensor

from muascc.codecs.analog import AnalogTransceiver
from muascc.codecs.digital import ByteCodec
from muascc.codecs.transceiver import Arrival, Signal, Transceiver
from muascc.data.pictures import size_of
from muascc.models.flops import counting_flops
from muascc.models.protocols import Size
from muascc.plugins import networks_in
from muascc.tasks.task import Received


class TimedTransceiver(Transceiver):
    """Another transceiver, whose first encoding and first decoding are timed as they happen.

    Attributes:
        milliseconds: for one image, by their columns. An image that is unsent or lost, or a stream
            that is damaged, takes less work and is not timed.
    """

    def __init__(self, transceiver: Transceiver, device: str) -> None:
        self._device = torch.device(device)
        self._transceiver = transceiver
        self.milliseconds: dict[str, float] = {}

    @property
    def reads_part(self) -> bool:
        return self._transceiver.reads_part

    def encode(self, images: Tensor) -> Sequence[Signal]:
        start_ms = _now_ms(self._device)
        signals = self._transceiver.encode(images)
        if all(map(len, signals)):
            self._record("encode_ms", start_ms, len(images))
        return signals

    def decode(self, arrivals: Sequence[Arrival], size: Size) -> Received:
        start_ms = _now_ms(self._device)
        received = self._transceiver.decode(arrivals, size)
        is_intact = self._transceiver.is_analog or not any(arrival.damaged for arrival in arrivals)
        if is_intact and not any(received.lost or ()):
            self._record("decode_ms", start_ms, len(arrivals))
        return received

    def _record(self, column: str, start_ms: float, images: int) -> None:
        self.milliseconds.setdefault(column, (_now_ms(self._device) - start_ms) / images)


def count_flops(transceiver: Transceiver, image: Tensor, snr_db: float) -> dict[str, int]:
    """By their columns, in a pass of its own with no noise. None is given for an unsent image."""
    with counting_flops() as encoding:
        (signal,) = transceiver.encode(image[None])
    if not len(signal):
        return {}
    with counting_flops() as decoding:
        transceiver.decode([Arrival(signal, snr_db=snr_db)], size_of(image))
    return {"encode_flops": encoding.flops, "decode_flops": decoding.flops}


def count_parameters(transceiver: Transceiver) -> int | None:
    """Of the PyTorch modules that its codec is or holds, each once. None if there is no module."""
    networks = []
    if isinstance(transceiver, AnalogTransceiver):
        networks = list(networks_in(transceiver.model.model))
    elif isinstance(transceiver, ByteCodec):
        networks = list(networks_in(transceiver.codec))
    if not networks:
        return None
    parameters = {parameter for network in networks for parameter in network.parameters()}
    return sum(p.numel() for p in parameters if not torch.nn.parameter.is_lazy(p))


def _now_ms(device: torch.device) -> float:
    """The time at which all that was asked of `device` is done."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    return 1e3 * time.perf_counter()
