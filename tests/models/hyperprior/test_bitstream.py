import numpy as np
import pytest
import torch
from compressai.models import ScaleHyperprior
from pytest import approx

from muascc.models.damage import flip_at, flip_exactly, flip_independently
from muascc.models.hyperprior.bitstream import StreamCoder
from muascc.models.hyperprior.network import Hyperprior, SubpixelDeconv
from muascc.models.metrics import displayable

SIZE = (32, 32)


def differing_bits(first, second):
    return (int.from_bytes(first) ^ int.from_bytes(second)).bit_count()


@pytest.fixture(scope="module")
def latents(link, photographs):
    with torch.no_grad():
        return link.codec.analyse(photographs[0][:12])


def test_clean_streams_round_trip_exactly_in_any_batch(link, latents):
    streams = StreamCoder(link.codec).encode(latents)

    assert latents.round().abs().max() > 1
    for order in ([0], [11, 3], [5, 5, 2, 9, 0], list(range(12))):
        assert StreamCoder(link.codec).encode(latents[order]) == [streams[n] for n in order]
        assert torch.equal(link.decode([streams[n] for n in order], SIZE), latents[order].round())


@pytest.mark.parametrize("stride", [2, 4, 8, 16])
def test_odd_sizes_are_padded_and_come_back_at_their_own_size(stride):
    torch.manual_seed(0)
    codec = Hyperprior(8, 8, stride).eval().requires_grad_(False)
    codec.log_gain.fill_(4)
    latents = codec.analyse(torch.rand(1, 3, 37, 70))
    coder = StreamCoder(codec)

    received = coder.decode(coder.encode(latents), (37, 70))

    assert received.any() and torch.equal(received, latents.round())
    assert codec.synthesise(received, (37, 70)).shape == (1, 3, 37, 70)


def test_latents_of_any_size_round_trip():
    torch.manual_seed(0)
    coder = StreamCoder(Hyperprior(8, 8))
    latents = torch.randn(2, 8, 4, 4) * torch.tensor([400, 30000])[:, None, None, None]
    latents[0, 0, 0] = torch.tensor([255, -255, 256, -510])

    assert torch.equal(coder.decode(coder.encode(latents), (64, 64)), latents.round())


def test_streams_are_as_long_as_the_priors_say(link, photographs):
    images = photographs[0]
    with torch.no_grad():
        estimated = link.codec(images)[1].mean().item()
    real = np.mean([8 * len(stream) for stream in link.encode(images)])

    # The coder adds up to two 32-bit words.
    assert real == approx(estimated + 32, abs=32 + 0.02 * estimated)


def test_any_bytes_decode_to_the_same_finite_image_each_time(link, photographs):
    rng = np.random.default_rng(0)
    streams = [b"", b"\0", bytes(64), b"\xff" * 4001]
    for clean in link.encode(photographs[0][:10]):
        streams += [flip_exactly(clean, count, rng) for count in (1, 2, 50)]
        streams += [clean[: rng.integers(len(clean))], clean[3:], clean * 2]
        streams += [rng.bytes(rng.integers(1, 500))]

    first = link.decode(streams, SIZE)
    again = StreamCoder(link.codec).decode(streams[::-1], SIZE).flip(0)
    pictures = link.pictures(first, SIZE)

    assert torch.equal(first, again)
    assert torch.equal(pictures, link.pictures(again, SIZE))
    assert pictures.isfinite().all() and pictures.min() >= 0 and pictures.max() <= 1
    assert not first[0].any()


def test_an_overflowing_decoder_still_shows_a_picture():
    shown = displayable(torch.tensor([float("nan"), float("inf"), -1e30, 0.2]))
    assert shown.tolist() == approx([128 / 255, 1, 0, 0.2])


def test_errors_reach_the_hyper_latents_at_the_front_and_the_latents_behind(link, latents):
    stream = max(StreamCoder(link.codec).encode(latents), key=len)
    flipped = [flip_at(stream, [position]) for position in (40, 8 * len(stream) - 100)]

    early, late = (link.decode(flipped, SIZE) != link.decode([stream], SIZE)).sum(dim=(1, 2, 3))

    assert early > late > 0


def test_flips_are_as_many_as_asked():
    rng = np.random.default_rng(0)
    stream = rng.bytes(12500)

    assert flip_at(b"\x00\xff", [0, 15]) == b"\x80\xfe"
    assert differing_bits(stream, flip_exactly(stream, 7, rng)) == 7
    assert flip_exactly(b"\x0f", 99, rng) == b"\xf0"
    assert flip_independently(stream, 0, rng) == stream
    assert differing_bits(stream, flip_independently(stream, 0.01, rng)) == approx(1000, abs=120)


def test_the_subpixel_layer_is_a_transposed_convolution():
    layer, inputs = SubpixelDeconv(5, 3), torch.randn(2, 5, 6, 7)
    expected = torch.nn.ConvTranspose2d.forward(layer, inputs)
    assert torch.allclose(layer(inputs), expected, atol=1e-5)


def test_at_unit_gain_the_codec_is_compressais_on_centred_pixels():
    torch.manual_seed(0)
    ours, theirs = Hyperprior(8, 12).eval(), ScaleHyperprior(8, 12).eval()
    ours.precision = "fp32"
    ours.g_a[6].weight.data *= 100
    torch.nn.Module.load_state_dict(theirs, ours.state_dict(), strict=False)
    images = torch.rand(1, 3, 64, 64)

    pictures, bits = ours(images)
    expected = theirs(images - 0.5)

    assert torch.allclose(pictures, expected["x_hat"] + 0.5, atol=1e-4)
    likelihoods = expected["likelihoods"].values()
    assert bits.item() == approx(-sum(p.log2().sum().item() for p in likelihoods), rel=1e-4)
