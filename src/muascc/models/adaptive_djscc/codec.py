"""The model behind the DJSCC seam: its symbols are a header, and then the coefficients."""

import copy
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, Self, TypeGuard

import safetensors.torch
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from muascc.distortion.analog import channel_uses
from muascc.distortion.loading import SHIPPED
from muascc.errors import InputError
from muascc.models.adaptive_djscc.header import Header, HeaderCode, nearest_snr_db
from muascc.models.adaptive_djscc.labels import classify, has_pattern
from muascc.models.adaptive_djscc.loading import BLOCK, Loading, load
from muascc.models.adaptive_djscc.network import AdaptiveDjscc
from muascc.models.protocols import Size
from muascc.models.weights import load_network
from muascc.storage.paths import user_path
from muascc.validation import Number

FILE = "djscc.safetensors"
SHIPPED_WEIGHTS = SHIPPED / "birds" / "djscc-2.safetensors"
# Stored tables name the first weights by their digest, and the second were trained from them.
_FIRST_NAME = "djscc-1"
_FIRST_WEIGHTS = SHIPPED / "birds" / FILE
RATIOS = (1 / 48, 1 / 36, 0.0356, 1 / 24, 1 / 16, 1 / 12, 1 / 8, 1 / 6)
# In training, this share of the batches is planned for an SNR that is wrong by so many dB (RMS).
_MISPLANNED_SHARE = 0.2
_MISPLANNED_DB = 5


class _SideInformation(NamedTuple):
    """What the decoder learns from the headers of a batch of images."""

    gains: Tensor
    colours: Tensor
    loading: Loading

    def rows(self, rows: slice) -> "_SideInformation":
        loading = Loading(*(field[rows] for field in self.loading))
        return _SideInformation(self.gains[rows], self.colours[rows], loading)


class DjsccCodec(nn.Module):
    """`network` at one bandwidth ratio. Both ends know that ratio and the image's size.

    In eval mode the decoder knows only what it hears. In training mode the header still takes its
    symbols and its energy, but the encoder hands its content to the decoder, so that gradients
    pass. The images must then be decoded in the order in which they were encoded.

    Attributes:
        file: the one that `network` came from.
        loud_header: whether the header keeps its full power at every planned SNR. That suits a
            channel whose SNR may lie far below the planned one.
    """

    def __init__(self, network: AdaptiveDjscc, bandwidth_ratio: float, file: Path) -> None:
        super().__init__()
        self.network = network
        self.file = file
        self.loud_header = False
        self.training = network.training
        ratios = Number(1e-6, network.highest_ratio)
        self.bandwidth_ratio = ratios.check("djscc's ratio", bandwidth_ratio)
        self._handed_over: _SideInformation | None = None

    def at_ratio(self, bandwidth_ratio: float) -> "DjsccCodec":
        """The same network at another ratio."""
        codec = DjsccCodec(self.network, bandwidth_ratio, self.file)
        codec.loud_header = self.loud_header
        return codec

    def with_loud_header(self) -> Self:
        """The same network, for a channel that fades."""
        codec = copy.copy(self)
        codec.loud_header = True
        return codec

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        """Parameters, and their multiple of a training's learning rate."""
        return self.network.parameter_groups()

    def encode(self, images: Tensor, snr_db: float = 10.0) -> Tensor:
        """(batch, round(ratio × 3HW)) complex symbols of unit power, planned for `snr_db`."""
        if self.training:
            if torch.rand(()) < _MISPLANNED_SHARE:
                snr_db += _MISPLANNED_DB * torch.randn(()).item()
            return self._encode(images, snr_db)
        with torch.no_grad():
            return torch.cat([self._encode(image, snr_db) for image in images.split(1)])

    def decode(self, symbols: Tensor, size: Size, snr_db: float = 10.0) -> Tensor:
        """Images from symbols that met `snr_db`. One whose header is lost is plain grey."""
        if self.training:
            return self._decode(symbols, size, snr_db, self._take_over(len(symbols)))
        images = symbols.real.new_full((len(symbols), 3, *size), 0.5)
        with torch.no_grad():
            for row, image in zip(symbols, images, strict=True):
                side = self._read_header(row, size, snr_db)
                if side is not None:
                    image.copy_(self._decode(row[None], size, snr_db, side)[0])
        return images

    def header_code(self, size: Size) -> HeaderCode:
        """For images of this size, which are refused if they have too few symbols."""
        total = channel_uses(self.bandwidth_ratio, size)
        code = HeaderCode(
            math.prod(_blocks(size)), total, self.network.label_bits, self.loud_header
        )
        if code.total < code.least_total:
            raise InputError(
                f"djscc needs {code.least_total:,} symbols for a picture of {size[1]} × {size[0]}, "
                f"and has {code.total:,}; raise the bandwidth ratio, or send larger pictures"
            )
        return code

    def _encode(self, images: Tensor, snr_db: float) -> Tensor:
        """A batch in training mode, and otherwise one image."""
        height, width = images.shape[-2:]
        code = self.header_code((height, width))
        planned_db = nearest_snr_db(snr_db)
        padded = pad(images, (0, -width % BLOCK, 0, -height % BLOCK), mode="replicate")
        coefficients, colours = self.network.transform(padded, planned_db)
        classes, patterns = classify(coefficients.detach(), self.network.codebooks, code.patterned)
        loading = self._loading(classes, patterns, code, planned_db)
        values = (loading.amplitudes * coefficients).flatten(1).gather(1, loading.order)
        body = torch.view_as_complex(values.unflatten(1, (-1, 2))) / math.sqrt(2)
        header_power = code.power(planned_db)
        energy = code.total - header_power * code.symbols
        gains = (2 * energy / values.square().sum(dim=1, keepdim=True).clamp_min(1e-30)).sqrt()
        if self.training:
            self._handed_over = _SideInformation(gains, colours, loading)
            headers = body.new_full((len(body), code.symbols), math.sqrt(header_power))
        else:
            fields = (classes, colours, patterns[has_pattern(classes, code.patterned)])
            labels = [field.flatten().cpu().numpy() for field in fields]
            header = code.send(Header(planned_db, gains.item(), labels))
            headers = torch.from_numpy(header).to(body)[None]
        return torch.cat([headers, gains * body], dim=1)

    def _decode(self, symbols: Tensor, size: Size, snr_db: float, side: _SideInformation) -> Tensor:
        body = symbols[:, self.header_code(size).symbols :]
        values = torch.view_as_real(body).flatten(1) * (math.sqrt(2) / side.gains)
        amplitudes = side.loading.amplitudes
        heard = torch.zeros_like(amplitudes).flatten(1).scatter(1, side.loading.order, values)
        met_db = min(snr_db, 60) + 20 * side.gains.detach().log10().flatten()
        images = self.network.receive(heard.view_as(amplitudes), side.colours, side.loading, met_db)
        return images[..., : size[0], : size[1]]

    def _take_over(self, count: int) -> _SideInformation:
        """Of the next `count` images that were encoded in training mode."""
        side = self._handed_over
        if side is None or len(side.gains) < count:
            raise InputError(
                "in training mode, djscc decodes only what it has just encoded, and only once; "
                "call eval() to send images with it"
            )
        self._handed_over = side.rows(slice(count, None)) if count < len(side.gains) else None
        return side.rows(slice(count))

    def _read_header(self, symbols: Tensor, size: Size, snr_db: float) -> _SideInformation | None:
        code = self.header_code(size)
        header = code.receive(symbols[: code.symbols].detach().cpu().numpy(), snr_db)
        if header is None:
            return None
        classes, colours, sent_patterns = (
            torch.from_numpy(field).to(symbols.device) for field in header.labels
        )
        classes = classes.view(1, *_blocks(size))
        is_patterned = has_pattern(classes, code.patterned)
        patterns = torch.zeros_like(classes).masked_scatter(is_patterned, sent_patterns)
        loading = self._loading(classes, patterns, code, header.snr_db)
        gains = symbols.real.new_full((1, 1), header.gain)
        return _SideInformation(gains, colours.view_as(classes), loading)

    def _loading(
        self, classes: Tensor, patterns: Tensor, code: HeaderCode, snr_db: float
    ) -> Loading:
        deviations = self.network.codebooks.deviations_of(classes, patterns)
        return load(deviations, 2 * (code.total - code.symbols), 10 ** (-snr_db / 10))


def is_stored_djscc(codec: object) -> TypeGuard[DjsccCodec]:
    """Whether it is a `DjsccCodec` that its `file` stands for: not trained further, nor loud."""
    if type(codec) is not DjsccCodec or codec.loud_header:
        return False
    stored = safetensors.torch.load_file(codec.file)
    return all(
        name in stored and tensor.equal(stored[name].to(tensor))
        for name, tensor in codec.network.state_dict().items()
    )


def djscc_file(given: str) -> Path | None:
    """The weights that a setting names: shipped ones, a file djscc*.safetensors, or a training."""
    if given == "djscc":
        return SHIPPED_WEIGHTS
    path = _path_of(given)
    file = path if path.match("djscc*.safetensors") else path / FILE
    return file if file.is_file() else None


def load_djscc(
    bandwidth_ratio: float = 1 / 16, weights: str | os.PathLike[str] | None = None
) -> DjsccCodec:
    """The DJSCC model that ships, or that of `weights`: a file, a training's folder or "djscc-1".

    >>> model = load_djscc(1 / 12)
    >>> model.encode(torch.rand(1, 3, 128, 128), snr_db=7).shape
    torch.Size([1, 4096])
    """
    path = SHIPPED_WEIGHTS if weights is None else _path_of(weights)
    path = path / FILE if path.is_dir() else path
    return DjsccCodec(load_network(AdaptiveDjscc, path), bandwidth_ratio, path).eval()


def djscc_ladder(
    bandwidth_ratios: Sequence[float] = RATIOS, weights: str | os.PathLike[str] | None = None
) -> list[DjsccCodec]:
    """`load_djscc` at each ratio."""
    return list(map(load_djscc(weights=weights).at_ratio, bandwidth_ratios))


def _path_of(weights: str | os.PathLike[str]) -> Path:
    """A user's folder comes before the first shipped weights, if it has their name."""
    path = user_path(weights)
    if weights == _FIRST_NAME and not path.exists():
        return _FIRST_WEIGHTS
    return path


def _blocks(size: Size) -> Size:
    return -(-size[0] // BLOCK), -(-size[1] // BLOCK)
