"""The variable-rate codec as users call it: pictures to bytes within a budget, and back."""

import hashlib
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.typing import ArrayLike

from muascc.arrays import FloatArray, IntArray, Picture
from muascc.data.pictures import to_picture, to_tensor
from muascc.distortion.loading import SHIPPED
from muascc.errors import BudgetError, InputError, StorageError
from muascc.models.copies import copy_of
from muascc.models.precision import choose_device, full_precision, set_precision
from muascc.models.variable_rate.coder import LatentCoder
from muascc.models.variable_rate.header import (
    RATE_CODES,
    WEIGHTS_BITS,
    Header,
    check_size,
    code_of,
    rate_of,
    split_header,
)
from muascc.models.variable_rate.network import STRIDE, VariableRate, padded, unpadded
from muascc.models.variable_rate.refining import refine
from muascc.models.weights import load_network
from muascc.storage.paths import user_path
from muascc.validation import Number, Whole

FILE = "codec.safetensors"
MOST_EFFORT = 9
# The latents of one rate serve the rates this near to it.
_SAME_RATE = 0.03
# On photographs, a picture has this many bits a pixel at the middle rate, and ln(bits) rises by
# so much for each code.
_MIDDLE_RATE, _SLOPE = 0.27, 0.0024
# A stream may be a little too long, and is then cut: its last bytes matter least.
_CLOSE, _ENOUGH = (0.992, 1.006), (0.975, 1.02)
_NEAR = 0.06
_QUICK_TRIALS, _PATIENT_TRIALS, _MOST_TRIALS = 2, 4, 24


class VariableRateCodec:
    """One codec for every rate. `load_codec` gives a trained one.

    Attributes:
        weights: the number by which streams name the weights.
        device: where its networks run.
        file: that `load_codec` read them from.
    """

    file: Path | None = None

    @full_precision()
    def __init__(self, network: VariableRate, device: torch.device | str = "cpu") -> None:
        self._coder = LatentCoder(network)
        self.device = torch.device(device)
        digest = hashlib.sha256()
        for _, tensor in sorted(network.state_dict().items()):
            digest.update(tensor.cpu().contiguous().numpy().astype("<f4").tobytes())
        self.weights = int.from_bytes(digest.digest()[:2]) >> (16 - WEIGHTS_BITS)
        set_precision(network, "fp32")
        self._network = network.to(self.device).eval().requires_grad_(False)

    @full_precision()
    def compress(self, picture: ArrayLike, bits: int, effort: int = 0) -> bytes:
        """A stream of at most `bits` bits, its header included.

        Args:
            picture: uint8, (height, width, 3), or (height, width) for grey.
            effort: from 0 to 9. Above 0 the sender tunes the latents to the picture, and each
                level doubles the time that it takes. The receiver's work stays the same.

        Raises:
            BudgetError: `bits` does not hold the header and one byte more.
        """
        effort = Whole(0, MOST_EFFORT).check("effort", effort)
        pixels = _checked_picture(picture)
        header = self._header(pixels)
        room = int(Number(-np.inf, 1e12).check("bits", bits)) // 8 - len(header.packed())
        if room < 1:
            least = 8 * (len(header.packed()) + 1)
            raise BudgetError(
                f"bits is {bits}, but a stream of this picture has at least {least} bits"
            )
        image, analysed = self._padded(pixels), (-1.0, np.empty(0))

        def write(code: int, exact: bool) -> bytes:
            nonlocal analysed
            rate = rate_of(code)
            if abs(rate.trained - analysed[0]) > _SAME_RATE:
                analysed = rate.trained, self._analyse(image, rate.trained)
            return self._coder.encode(analysed[1], rate, exact)

        code, data = fill_budget(write, room, header.height * header.width)
        return self._stream(header, image, code, data, room, effort)

    @full_precision()
    def compress_at(self, picture: ArrayLike, quality: float, effort: int = 0) -> bytes:
        """A stream at a `quality` from 0 to 1, as long as the picture needs.

        Over many pictures this is better than equal budgets of the same total, since the bits go
        where they help most. It is what a rate factor is to HEVC.
        """
        effort = Whole(0, MOST_EFFORT).check("effort", effort)
        code = code_of(Number(0, 1).check("quality", quality))
        pixels, rate = _checked_picture(picture), rate_of(code)
        image = self._padded(pixels)
        data = self._coder.encode(self._analyse(image, rate.trained), rate)
        return self._stream(self._header(pixels), image, code, data, len(data), effort)

    def decompress(self, data: bytes) -> Picture:
        """The picture in a stream, or in any prefix of one that holds its header."""
        (picture,) = self.synthesise([self.read(data)])
        return picture

    @full_precision()
    def synthesise(self, streams: Sequence[tuple[Header, FloatArray]]) -> list[Picture]:
        """The pictures of streams that `read` has decoded, which must have one size."""
        # A CPU is quickest on one image at a time, whose maps stay in its cache.
        step = 1 if self.device.type == "cpu" else max(len(streams), 1)
        pictures = []
        for first in range(0, len(streams), step):
            headers, latents = zip(*streams[first : first + step], strict=True)
            rates = torch.tensor([rate_of(header.rate_code).trained for header in headers])
            maps = torch.from_numpy(np.stack(latents)).permute(0, 3, 1, 2)
            images = self._network.synthesise(maps.to(self.device), rates.to(self.device))
            for header, image in zip(headers, images, strict=True):
                image = unpadded(image, header.height, header.width)
                if header.grey:
                    pictures.append(to_picture(image.mean(0, keepdim=True))[..., 0])
                else:
                    pictures.append(to_picture(image))
        return pictures

    def on_device(self, device: torch.device) -> "VariableRateCodec":
        """The same codec with its networks on `device`. This one stays where it is."""
        if device == self.device:
            return self
        codec = VariableRateCodec(copy_of(self._network), device)
        codec.file = self.file
        return codec

    def read(self, data: bytes) -> tuple[Header, FloatArray]:
        """A stream's header and latents, which are the same to the last bit on every processor."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"data is a {type(data).__name__}; give the bytes of a stream")
        header, body = split_header(bytes(data))
        if header.weights != self.weights:
            raise InputError(
                f"the stream was written with the weights {header.weights:03x}, and these are "
                f"{self.weights:03x}; load the codec that wrote it"
            )
        shape = -(-header.height // STRIDE), -(-header.width // STRIDE)
        return header, self._coder.decode(body, shape, rate_of(header.rate_code))

    @full_precision()
    def symbols(self, picture: Picture, rate: float) -> tuple[IntArray, IntArray]:
        """The symbols of a picture at a rate from 0 to 1, and their levels."""
        log: list[tuple[IntArray, IntArray]] = []
        latents = self._analyse(self._padded(picture), rate)
        self._coder.encode(latents, rate_of(code_of(rate)), exact=False, log=log)
        symbols, levels = np.concatenate(log, axis=1)
        return symbols, levels

    def _header(self, pixels: Picture) -> Header:
        return Header(self.weights, 0, pixels.shape[0], pixels.shape[1], pixels.ndim == 2)

    def _stream(
        self, header: Header, image: torch.Tensor, code: int, data: bytes, room: int, effort: int
    ) -> bytes:
        if effort and data:
            data = refine(self._network, self._coder, image, code, data, room, effort)
        return header._replace(rate_code=code).packed() + data

    def _padded(self, pixels: Picture) -> torch.Tensor:
        colour = np.dstack([pixels] * 3) if pixels.ndim == 2 else pixels
        return padded(to_tensor(colour)[None].to(self.device))

    def _analyse(self, image: torch.Tensor, rate: float) -> FloatArray:
        latents = self._network.analyse(image, torch.tensor([rate], device=self.device))
        return latents[0].permute(1, 2, 0).contiguous().cpu().numpy()


def load_codec(
    source: str | os.PathLike[str] | None = None, device: str = "cpu"
) -> VariableRateCodec:
    """The codec that ships, which needs no download, or one that was trained.

    >>> from skimage.data import chelsea
    >>> codec = load_codec()
    >>> stream = codec.compress(chelsea(), bits=30000)
    >>> 8 * len(stream) <= 30000, codec.decompress(stream).shape
    (True, (300, 451, 3))

    Args:
        source: the `out_dir` of a training, or its codec.safetensors.
        device: "cpu", "gpu" or "auto", for the networks. Streams are always coded on the CPU.
    """
    path = weights_file("shipped" if source is None else source)
    codec = VariableRateCodec(load_network(VariableRate, path), choose_device("device", device))
    codec.file = path
    return codec


def weights_file(source: str | os.PathLike[str]) -> Path:
    """The weights that "shipped", a training's folder or a file stands for."""
    path = SHIPPED / "cub50_best" if source in ("shipped", "cub50_best") else user_path(source)
    path = path / FILE if path.is_dir() else path
    if not path.is_file():
        raise StorageError(
            f"there are no weights at {path}; give the out_dir of a training with variable_rate"
        )
    return path.absolute()


def _checked_picture(picture: ArrayLike) -> Picture:
    pixels = np.asarray(picture)
    if pixels.ndim == 3 and pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    if pixels.dtype != np.uint8 or pixels.ndim < 2 or pixels.shape[2:] not in ((), (3,)):
        raise InputError(
            f"the picture has shape {pixels.shape} and type {pixels.dtype}; give uint8 from 0 to "
            "255, as (height, width, 3) or, for grey, (height, width)"
        )
    check_size(pixels.shape[0], pixels.shape[1])
    return pixels


def fill_budget(write: Callable[[int, bool], bytes], room: int, pixels: int) -> tuple[int, bytes]:
    """A rate code and its stream, of at most `room` bytes and as near to that as can be.

    Args:
        write: the stream at a code, which need be right only in length unless it is to be exact.
    """
    code = code_of(0.5) + math.log(8 * room / pixels / _MIDDLE_RATE) / _SLOPE
    lengths: dict[int, int] = {}
    streams: dict[int, bytes] = {}
    exact = False
    for trial in range(_MOST_TRIALS):
        code = min(max(round(code), 0), RATE_CODES - 1)
        if code in streams:
            break
        exact = exact or trial >= _QUICK_TRIALS or code in lengths
        stream = write(code, exact)
        lengths[code], share = len(stream), len(stream) / room
        if exact:
            streams[code] = stream
            lowest, highest = _CLOSE if trial < _PATIENT_TRIALS - 1 else _ENOUGH
            if lowest <= share <= highest or len(stream) == room:
                break
        exact = exact or abs(share - 1) < _NEAR
        code = _next_code(lengths, code, room)
    best = min(streams, key=lambda code: _waste(len(streams[code]), room))
    return best, streams[best][:room]


def _next_code(lengths: dict[int, int], last: int, room: int) -> float:
    """A secant step in ln(bytes), kept between the codes that are known to bracket the budget."""
    excess = {code: math.log(max(length, 0.5) / room) for code, length in lengths.items()}
    slope = _SLOPE
    # Lengths are noisy, so only codes that lie well apart say anything of the slope.
    if apart := [code for code in excess if abs(code - last) > 20]:
        other = min(apart, key=lambda code: abs(excess[code]))
        slope = min(max((excess[last] - excess[other]) / (last - other), _SLOPE / 4), 3 * _SLOPE)
    short = max((code for code in excess if excess[code] < 0), default=-1)
    long = min((code for code in excess if excess[code] > 0), default=RATE_CODES)
    code = last - excess[last] / slope
    if short + 1 < long and not short + 0.5 < code < long - 0.5:
        inner = min(max(code, short + 1), long - 1)
        return inner if short < 0 or long == RATE_CODES else (short + long) / 2
    return code


def _waste(length: int, room: int) -> float:
    """Unused bytes, or cut ones, which cost about as much. Under 97% of the room is worst."""
    return abs(length - room) + (room if length < _ENOUGH[0] * room else 0) / 4
