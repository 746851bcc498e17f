"""The model behind the DJSCC seam: its symbols are a header, and then the coefficients."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from muascc.distortion.analog import channel_uses
from muascc.distortion.loading import SHIPPED
from muascc.errors import InputError
from muascc.models.adaptive_djscc.header import Header, HeaderCode, nearest_snr_db
from muascc.models.adaptive_djscc.loading import BLOCK, Loading
from muascc.models.adaptive_djscc.network import AdaptiveDjscc
from muascc.models.protocols import Size
from muascc.models.variable_rate.network import STRIDE
from muascc.models.weights import load_network
from muascc.storage.paths import user_path
from muascc.validation import Number

FILE = "djscc.safetensors"
SHIPPED_WEIGHTS = SHIPPED / "birds" / FILE
RATIOS = (1 / 48, 1 / 36, 0.0356, 1 / 24, 1 / 16, 1 / 12, 1 / 8, 1 / 6)


class DjsccCodec(nn.Module):
    """`network` at one bandwidth ratio. Both ends know that ratio and the picture's size.

    Attributes:
        file: the one that `network` came from.
    """

    def __init__(self, network: AdaptiveDjscc, bandwidth_ratio: float, file: Path) -> None:
        super().__init__()
        self.network, self.file = network, file
        every_latent = len(network.basis) / (6 * STRIDE**2)
        self.bandwidth_ratio = Number(1e-6, every_latent).check("djscc's ratio", bandwidth_ratio)

    def at_ratio(self, bandwidth_ratio: float) -> "DjsccCodec":
        """The same network at another ratio."""
        return DjsccCodec(self.network, bandwidth_ratio, self.file)

    @torch.no_grad()
    def encode(self, images: Tensor, snr_db: float = 10.0) -> Tensor:
        """(batch, round(ratio × 3HW)) complex symbols of unit power, planned for `snr_db`."""
        return torch.stack([self._encode(image, snr_db) for image in images.split(1)])

    @torch.no_grad()
    def decode(self, symbols: Tensor, size: Size, snr_db: float = 10.0) -> Tensor:
        """Images from symbols that met `snr_db`. One whose header is lost is plain grey."""
        return torch.cat([self._decode(row, size, snr_db) for row in symbols])

    def _encode(self, image: Tensor, snr_db: float) -> Tensor:
        height, width = image.shape[-2:]
        code, planned = self.header_code((height, width)), nearest_snr_db(snr_db)
        padded = pad(image, (0, -width % BLOCK, 0, -height % BLOCK), mode="replicate")
        colours = self.network.colours(padded)
        coefficients = self.network.coefficients(padded, colours, image.new_tensor([planned]))
        classes = self.network.classes(coefficients)
        loading = self._loading(classes, code, planned)
        sent = loading.amplitudes * coefficients
        body = torch.view_as_complex(sent.flatten()[loading.order[0]].view(-1, 2)) / math.sqrt(2)
        energy = code.total - code.power * code.symbols
        gain = math.sqrt(energy / max(body.abs().square().sum().item(), 1e-30))
        fields = (each.flatten().cpu().numpy() for each in (classes, colours))
        header = code.send(Header(planned, gain, *fields))
        return torch.cat([torch.from_numpy(header).to(body), gain * body])

    def _decode(self, symbols: Tensor, size: Size, snr_db: float) -> Tensor:
        code = self.header_code(size)
        header = code.receive(symbols[: code.symbols].cpu().numpy(), snr_db)
        if header is None:
            return symbols.real.new_full((1, 3, *size), 0.5)
        classes, colours = (
            torch.from_numpy(each).view(1, *_blocks(size)).to(symbols.device)
            for each in (header.classes, header.colours)
        )
        loading = self._loading(classes, code, header.snr_db)
        heard = torch.zeros_like(loading.amplitudes)
        body = torch.view_as_real(symbols[code.symbols :]).flatten()
        heard.view(-1)[loading.order[0]] = body * (math.sqrt(2) / header.gain)
        met_db = heard.new_tensor([min(snr_db, 60) + 20 * math.log10(header.gain)])
        return self.network.receive(heard, colours, loading, met_db)[..., : size[0], : size[1]]

    def _loading(self, classes: Tensor, code: HeaderCode, snr_db: float) -> Loading:
        planned = torch.tensor([snr_db], device=classes.device)
        return self.network.load(classes, [2 * (code.total - code.symbols)], planned)

    def header_code(self, size: Size) -> HeaderCode:
        """For pictures of this size, which are refused if they have too few symbols."""
        code = HeaderCode(math.prod(_blocks(size)), channel_uses(self.bandwidth_ratio, size))
        if code.total < code.least_total:
            raise InputError(
                f"djscc needs {code.least_total:,} symbols for a picture of {size[1]} × {size[0]}, "
                f"and has {code.total:,}; raise the bandwidth ratio, or send larger pictures"
            )
        return code


def djscc_file(given: str) -> Path | None:
    """The weights that a setting names, if it is "djscc", such a file, or a folder with one."""
    if given == "djscc":
        return SHIPPED_WEIGHTS
    path = user_path(given)
    return next(
        (file for file in (path / FILE, path) if file.name == FILE and file.is_file()), None
    )


def load_djscc(
    bandwidth_ratio: float = 1 / 16, weights: str | os.PathLike[str] | None = None
) -> DjsccCodec:
    """The DJSCC model that ships, or the one in a file or in a training's folder.

    >>> model = load_djscc(1 / 12)
    >>> model.encode(torch.rand(1, 3, 128, 128), snr_db=7).shape
    torch.Size([1, 4096])
    """
    path = SHIPPED_WEIGHTS if weights is None else user_path(weights)
    path = path / FILE if path.is_dir() else path
    return DjsccCodec(load_network(AdaptiveDjscc, path), bandwidth_ratio, path).eval()


def djscc_ladder(
    bandwidth_ratios: Sequence[float] = RATIOS, weights: str | os.PathLike[str] | None = None
) -> list[DjsccCodec]:
    """`load_djscc` at each ratio."""
    return list(map(load_djscc(weights=weights).at_ratio, bandwidth_ratios))


def _blocks(size: Size) -> Size:
    return -(-size[0] // BLOCK), -(-size[1] // BLOCK)
