"""The variable-rate codec as users call it: pictures to bytes within a budget, and back."""

import hashlib
import os
from collections.abc import Callable, Sequence
from functools import partial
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
from muascc.models.variable_rate.budget import fill_budget, usual_code
from muascc.models.variable_rate.coder import LatentCoder
from muascc.models.variable_rate.header import (
    WEIGHTS_BITS,
    Header,
    check_size,
    code_of,
    rate_of,
    split_header,
    split_layers,
)
from muascc.models.variable_rate.layered_stream import LayerWriter, layer_lengths, read_layers
from muascc.models.variable_rate.layering import checked_budgets
from muascc.models.variable_rate.network import VariableRate, padded, unpadded
from muascc.models.variable_rate.refining import refine
from muascc.models.weights import load_network
from muascc.storage.paths import user_path
from muascc.validation import Number, Whole

FILE = "codec.safetensors"
MOST_EFFORT = 9
# The latents of one rate serve the rates this near to it.
_SAME_RATE = 0.03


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
    def compress(self, picture: ArrayLike, bits: int | Sequence[int], effort: int = 0) -> bytes:
        """A stream of at most `bits` bits, its header included.

        Args:
            picture: uint8, (height, width, 3), or (height, width) for grey.
            bits: one budget, or a list of rising budgets for a layered stream. Then
                `data[: bits[i] // 8]` holds layers 0 to i, and depends on no later budget.
            effort: from 0 to 9. Above 0 the sender tunes the latents to the picture, and each
                level doubles the time that it takes. The receiver's work stays the same.

        Raises:
            BudgetError: `bits` does not hold the header and one byte more, or a layer has no room.
        """
        effort = Whole(0, MOST_EFFORT).check("effort", effort)
        pixels = _checked_picture(picture)
        if isinstance(bits, np.ndarray):
            bits = bits.tolist()
        if isinstance(bits, list | tuple | range):
            return self._compress_layers(pixels, checked_budgets(bits), effort)
        header = self._header(pixels)
        room = int(Number(-np.inf, 1e12).check("bits", bits)) // 8 - len(header.packed())
        if room < 1:
            least = 8 * (len(header.packed()) + 1)
            raise BudgetError(
                f"bits is {bits}, but a stream of this picture has at least {least} bits"
            )
        image = self._padded(pixels)
        latents_at = self._analyser(image)

        def write(code: int, exact: bool) -> bytes:
            return self._coder.encode(latents_at(code), rate_of(code), exact)

        code, data = fill_budget(write, room, usual_code(room, header.height * header.width))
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
        """A stream's header and latents, which are the same to the last bit on every processor.

        For a layered stream, the header has the rate code at which to synthesise the latents.
        """
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"data is a {type(data).__name__}; give the bytes of a stream")
        header, body = split_header(bytes(data))
        if header.weights != self.weights:
            raise InputError(
                f"the stream was written with the weights {header.weights:03x}, and these are "
                f"{self.weights:03x}; load the codec that wrote it"
            )
        layers = split_layers(header, body)
        if layers:
            return read_layers(self._coder, header, layers)
        if header.layered:
            body = b""
        return header, self._coder.decode(body, header.latent_size, rate_of(header.rate_code))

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
            encode = partial(self._coder.encode, rate=rate_of(code))
            decode = partial(self._coder.decode, shape=header.latent_size, rate=rate_of(code))
            data = refine(self._network, encode, decode, image, code, data, room, effort)
        return header._replace(rate_code=code).packed() + data

    def _compress_layers(self, pixels: Picture, budgets: list[int], effort: int) -> bytes:
        header = self._header(pixels)._replace(layered=True)
        lengths = layer_lengths(header, budgets)
        image = self._padded(pixels)
        writer = LayerWriter(self._network, self._coder, header, image, self._analyser(image))
        for length in lengths:
            writer.add(length, effort)
        return writer.stream()

    def _analyser(self, image: torch.Tensor) -> Callable[[int], FloatArray]:
        """A function from a rate code to the image's latents, which keeps its last analysis."""
        last_rate = -1.0
        latents = np.empty(0)

        def latents_at(code: int) -> FloatArray:
            nonlocal last_rate, latents
            rate = rate_of(code).trained
            if abs(rate - last_rate) > _SAME_RATE:
                last_rate = rate
                latents = self._analyse(image, rate)
            return latents

        return latents_at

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
