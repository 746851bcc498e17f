"""Codecs that write bytes, ours and user-defined ones, and the checks that they all pass."""

import hashlib
import inspect
import logging
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import Picture
from muascc.codecs.transceiver import Arrival, Transceiver, lost_picture
from muascc.data.pictures import size_of, to_picture, to_tensor
from muascc.errors import BudgetError, InputError
from muascc.models.baselines.hevc_codec import HevcCodec, RememberingHevcCodec, StrongHevc
from muascc.models.baselines.pillow import PillowCodec
from muascc.models.metrics import displayable
from muascc.models.protocols import Size
from muascc.models.user_codec import UserCodec, UserCodecStreams
from muascc.models.variable_rate.header import split_header
from muascc.plugins import evaluating, name_of
from muascc.tasks.task import Received

if TYPE_CHECKING:
    from muascc.models.features import FeatureCodec
    from muascc.models.hyperprior.network import Hyperprior, SemanticDecoder

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ByteCodec(Transceiver):
    """A `Codec`, or a `BudgetCodec` at one budget. It runs in eval mode, on copies.

    Attributes:
        bits: the budget for a picture, if the codec takes one.
        pixels: of the pictures that the budget is for; others get their share. None is for all.
        receiver: what follows damage: "read_on", "stop" or "lose".
        fallback: see `lost_picture`.
    """

    codec: Any
    bits: float | None = None
    pixels: int | None = None
    receiver: str = "lose"
    fallback: Tensor | None = None

    def encode(self, images: Tensor) -> list[bytes]:
        return self.each(self.compress, map(to_picture, images))

    def decode(self, arrivals: Sequence[Arrival], size: Size) -> Received:
        decoded = self._pictures(arrivals, size)
        lost = [picture is None for picture in decoded]
        fallback = lost_picture(self.fallback, size)
        if all(lost):
            return Received(fallback[None], lost=lost)
        pictures = [fallback if picture is None else to_tensor(picture) for picture in decoded]
        return Received(torch.stack(pictures), lost=lost)

    @property
    def runs_in_threads(self) -> bool:
        """Whether the codec works on one core, and can take several images at once."""
        return type(self.codec) in (PillowCodec, HevcCodec, RememberingHevcCodec, StrongHevc)

    @property
    def reads_part(self) -> bool:
        return self.receiver != "lose"

    def at(self, bits: float | None, snr_db: float) -> Self:
        return replace(self, bits=bits, pixels=None)

    def compress(self, picture: Picture) -> bytes:
        """The stream, which is empty for a picture that does not fit."""
        height, width = size_of(picture)
        pixels = self.pixels or height * width
        bits = None if self.bits is None else int(round(self.bits * height * width / pixels, 6))
        if bits is not None and bits < 8:
            return b""
        try:
            with evaluating(self.codec), torch.no_grad():
                data = self._write(picture.copy(), bits)
        except BudgetError:
            return b""
        if not isinstance(data, bytes | bytearray):
            raise self._fault(f"compress returned a {type(data).__name__}; return bytes")
        if bits is not None and 8 * len(data) > bits:
            raise self._fault(
                f"compress wrote {8 * len(data):,} bits for a budget of {bits:,}; "
                "stay within it, or raise muascc.BudgetError"
            )
        return bytes(data)

    def _pictures(self, arrivals: Sequence[Arrival], size: Size) -> list[Picture | None]:
        """What each arrival decodes to, and None where the image is lost."""
        return self.each(lambda arrival: self._picture(arrival, size), arrivals)

    def _picture(self, arrival: Arrival, size: Size) -> Picture | None:
        data = arrival.heard(self.receiver)
        if not data:
            return None
        try:
            with evaluating(self.codec), torch.no_grad():
                # A copy, since a decoder may use its buffer again.
                picture = np.array(self._read(data, size))
        except Exception as error:
            if not arrival.damaged:
                raise
            _say_once(name_of(self.codec), type(error).__name__)
            return None
        if picture.dtype != np.uint8 or picture.shape != (*size, 3):
            if arrival.damaged and self.receiver == "read_on":
                # The errors have hit the codec's own header.
                return None
            raise self._fault(
                f"decompress returned {picture.dtype} of shape {picture.shape}; "
                f"return uint8 of shape {(*size, 3)}"
            )
        return picture

    def _write(self, picture: Picture, bits: int | None) -> object:
        return self.codec.compress(picture, **({} if bits is None else {"bits": bits}))

    def _read(self, data: bytes, size: Size) -> object:
        return decompressed(self.codec, data, size)

    def each(self, function: Callable[[Any], Any], values: Iterable[Any]) -> list[Any]:
        """`map`, side by side where the codec allows that."""
        values = list(values)
        threads = min(len(values), torch.get_num_threads())
        if threads <= 1 or not self.runs_in_threads:
            return list(map(function, values))
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(function, values))

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{name_of(self.codec)}: {cause}")


def decompressed(codec: Any, data: bytes, size: Size) -> Any:
    """What the codec's `decompress` returns. It is told the `size` if it has that argument."""
    if "size" in inspect.signature(codec.decompress).parameters:
        return codec.decompress(data, size=size)
    return codec.decompress(data)


def user_codec_rung(network: UserCodec, receiver: str) -> ByteCodec:
    """A rung of a ladder that was trained with `codec.model`."""
    return ByteCodec(UserCodecStreams(network), receiver=receiver)


@cache
def _say_once(codec: str, error: str) -> None:
    log.warning("%s raised %s on a damaged stream; such pictures count as lost", codec, error)


class LearnedCodec(ByteCodec):
    """The variable-rate codec, which reads any bytes that begin with a sound header."""

    @property
    def runs_in_threads(self) -> bool:
        """With its networks on a GPU, what is left for the CPU is entropy coding."""
        return self.codec.device.type != "cpu"

    def _pictures(self, arrivals: Sequence[Arrival], size: Size) -> list[Picture | None]:
        streams = {}
        for place, arrival in enumerate(arrivals):
            data = arrival.heard(self.receiver)
            if data and (not arrival.damaged or self._can_read(data, size)):
                streams[place] = data
        pictures = self.codec.synthesise(self.each(self.codec.read, streams.values()))
        by_place = dict(zip(streams, pictures, strict=True))
        return [by_place.get(place) for place in range(len(arrivals))]

    def _can_read(self, damaged: bytes, size: Size) -> bool:
        try:
            header, _ = split_header(damaged)
        except InputError:
            return False
        agreed = self.codec.weights, *size, False
        return (header.weights, header.height, header.width, header.grey) == agreed


class Hevc(ByteCodec):
    """`StrongHevc` without its header, since both ends know the image's size."""

    def _write(self, picture: Picture, bits: int | None) -> object:
        return self.codec.x265.encode(picture)

    def _read(self, data: bytes, size: Size) -> object:
        return self.codec.x265.decode(data, size)


class HyperpriorRung(Transceiver):
    """A rung of the paper's ladder, which reads on through errors unless it is cut short.

    Args:
        codec: gives the pictures. None takes those of `semantic`, which has its own copy.
        semantic: decides the classes, if they are wanted.
    """

    def __init__(self, codec: "Hyperprior | None", semantic: "SemanticDecoder | None") -> None:
        # Loads CompressAI, which the other codecs do without.
        from muascc.models.hyperprior.bitstream import StreamCoder

        self._own, self._semantic = codec, semantic
        self._codec = codec or semantic.codec  # type: ignore[union-attr]
        self._coder = StreamCoder(self._codec)

    def encode(self, images: Tensor) -> list[bytes]:
        device = next(self._codec.parameters()).device
        return self._coder.encode(self._codec.analyse(images.to(device)))

    def decode(self, arrivals: Sequence[Arrival], size: Size) -> Received:
        streams = [arrival.heard("read_on") for arrival in arrivals]
        # Part of a 32-bit word decodes to wrong latents, and a missing word to harmless zeros.
        latents = self._coder.decode([data[: len(data) // 4 * 4] for data in streams], size)
        shown = None if self._own is None else displayable(self._own.synthesise(latents, size))
        if self._semantic is None:
            return Received(shown)
        seen = self._semantic.codec.synthesise(latents, size).nan_to_num(0.5).clamp(0, 1)
        classes = self._semantic.classifier(seen).argmax(dim=1)
        return Received(seen if shown is None else shown, classes)


class Features(Transceiver):
    """One rung of features. The user gets a class, and no picture.

    Args:
        seen: keeps the components of each batch, which are the same for every rung.
    """

    def __init__(
        self,
        codec: "FeatureCodec",
        rung: int,
        receiver: str = "stop",
        seen: dict[bytes, Tensor] | None = None,
    ) -> None:
        self._codec = codec
        self._rung = rung
        self._receiver = receiver
        self._seen = seen

    @torch.no_grad()
    def encode(self, images: Tensor) -> list[bytes]:
        seen = {} if self._seen is None else self._seen
        key = hashlib.sha256(images.cpu().numpy().tobytes()).digest()
        if key not in seen:
            features = self._codec.backbone.features(images.to(self._codec.steps.device))
            seen[key] = self._codec.components(features)
        return self._codec.write(seen[key], self._rung)

    def decode(self, arrivals: Sequence[Arrival], size: Size) -> Received:
        symbols = self._codec.read([each.heard(self._receiver) for each in arrivals], self._rung)
        return Received(None, self._codec.classify(symbols, self._rung).argmax(dim=1))
