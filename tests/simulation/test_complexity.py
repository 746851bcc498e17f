"""A send's parameters, FLOPs and times."""

import pytest
import torch
from PIL import Image
from skimage import data
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

from muascc.evaluation import LinkSettings, send_pictures
from muascc.models import load_codec
from muascc.models.flops import counting_flops
from muascc.models.variable_rate.exact_prior import _Convolution
from muascc.reporting import read_curves
from muascc.reporting.latex import latex_table
from muascc.simulation.send import complexity

COLUMNS = ["parameters", "encode_flops", "decode_flops", "encode_ms", "decode_ms"]


class Patches(nn.Module):
    def __init__(self, channels=6):
        super().__init__()
        self.down = nn.Conv2d(3, channels, 4, stride=4, bias=False)
        self.up = nn.Conv2d(channels, 3, 1, bias=False)

    def encode(self, images):
        return torch.complex(*self.down(images).chunk(2, dim=1))

    def decode(self, symbols, size):
        small = self.up(torch.cat([symbols.real, symbols.imag], dim=1))
        return nn.functional.interpolate(small, size).sigmoid()


@pytest.fixture
def images(tmp_path):
    for width in (64, 80, 96):
        Image.fromarray(data.chelsea()[:64, :width]).save(tmp_path / f"{width}.png")
    return tmp_path


def test_the_middle_point_has_the_closed_form_of_the_median_image(images):
    settings = LinkSettings(snr_db=[1, 10, 13], bandwidth_ratio=0.5)

    low, middle, _, _, jpeg, _ = send_pictures([images], [Patches(), "jpeg"], settings, jobs=1)

    places = 64 * 80 // 16
    assert low.parameters == middle.parameters == 6 * 48 + 3 * 6
    assert (middle.encode_flops, middle.decode_flops) == (2 * places * 6 * 48, 2 * places * 3 * 6)
    assert (low.encode_flops, low.encode_ms, jpeg.parameters, jpeg.encode_flops) == (None,) * 4
    assert min(middle.encode_ms, middle.decode_ms, jpeg.encode_ms, jpeg.decode_ms) > 0


def test_a_ladders_time_holds_its_whole_search_and_no_other_pass(images, monkeypatch):
    clock = {"ms": 0}

    class Rung(nn.Module):
        def __init__(self, length):
            super().__init__()
            self.length = length

        def compress(self, picture):
            clock["ms"] += 10
            return bytes(self.length)

        def decompress(self, stream):
            clock["ms"] += 3
            return data.chelsea()[:64, :80]

    monkeypatch.setattr(complexity, "_now_ms", lambda device: clock["ms"])
    settings = LinkSettings(snr_db=[4, 10, 13], bandwidth_ratio=0.1)

    _, row, _ = send_pictures([images / "80.png"], [[Rung(5), Rung(50), Rung(5000)]], settings)

    assert (row.encode_ms, row.decode_ms) == (30, 3)


def test_our_codecs_prior_is_counted_beside_its_networks(monkeypatch):
    codec = load_codec()
    stream = codec.compress(data.chelsea()[:64, :64], 3000)
    prior_flops = []
    convolve = _Convolution.__call__

    def counted(self, maps):
        result = convolve(self, maps)
        prior_flops.append(2 * result.size * len(self.matrix))
        return result

    monkeypatch.setattr(_Convolution, "__call__", counted)
    with FlopCounterMode(display=False) as networks:
        codec.decompress(stream)
    expected = networks.get_total_flops() + sum(prior_flops)
    with counting_flops() as count:
        codec.decompress(stream)

    assert count.flops == expected > networks.get_total_flops() > 0


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_transformer_is_counted_with_its_attention(mode):
    tokens, width, hidden = 10, 8, 16
    layer = nn.TransformerEncoderLayer(width, 2, hidden, batch_first=True).eval()

    with counting_flops() as count, mode():
        layer(torch.rand(1, tokens, width))

    assert count.flops == 2 * tokens * width * (4 * width + 2 * tokens + 2 * hidden)


def test_a_complex_product_counts_as_its_four_real_ones():
    beams = torch.ones(3, 5, dtype=torch.complex64)
    symbols = torch.ones(5, 7, dtype=torch.complex64)

    with counting_flops() as count:
        beams @ symbols

    assert count.flops == 4 * 2 * 3 * 5 * 7


def test_latex_prints_them_in_their_units_with_the_least_in_bold(images):
    codecs = [Patches(2), Patches(6), "jpeg"]
    rows = send_pictures([images], codecs, LinkSettings(snr_db=[10], bandwidth_ratio=0.5), jobs=1)

    lines = latex_table(read_curves(rows, COLUMNS)).splitlines()

    small, large, jpeg = (line.split(" & ") for line in lines[-5:-2])
    assert "{Parameters (M)}" in lines[-9] and "{Encoding (GFLOPs)}" in lines[-9]
    assert (small[1], large[1], jpeg[1]) == (r"\textbf{0.0001020}", "0.0003060", "--")
    assert large[2] == "0.0001843"
