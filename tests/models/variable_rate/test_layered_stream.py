"""Layered streams, as users call them."""

import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from muascc import BudgetError, InputError, load_codec
from muascc.cli.codec import main
from muascc.codecs.digital import LearnedCodec
from muascc.codecs.transceiver import Arrival
from muascc.data.pictures import to_picture
from muascc.models.variable_rate.header import Drift, Header, Layer, layer_ends
from muascc.models.variable_rate.layering import equivalent_bits

BUDGETS = [3000, 12000, 48000]


@pytest.fixture(scope="module")
def stream(codec, pictures):
    return codec.compress(pictures[0], BUDGETS)


@pytest.fixture(scope="module")
def small(pictures):
    return pictures[0][32:96, 80:144]


def test_each_layer_beats_a_single_stream_with_a_tenth_fewer_bits(
    codec, pictures, stream, similarity
):
    picture = pictures[0]

    for bits in BUDGETS:
        layered = codec.decompress(stream[: bits // 8])
        single = codec.decompress(codec.compress(picture, int(bits / 1.1)))
        assert similarity(layered, picture) > similarity(single, picture)


def test_the_planner_predicts_the_single_stream_of_equal_quality(codec, pictures, similarity):
    picture = pictures[1]
    budgets = [3000, 4500]

    def quality(bits):
        return similarity(codec.decompress(codec.compress(picture, bits)), picture)

    predicted = equivalent_bits(budgets)
    assert quality(int(0.9 * predicted)) < quality(budgets) < quality(int(1.1 * predicted))


def test_layers_fill_their_budgets_and_depend_on_no_later_budget(codec, small):
    data = codec.compress(small, [301, 1200, 4007])

    assert layer_ends(data) == [37, 150, 500] and len(data) == 500
    assert codec.compress(small, [301]) == data[:37]
    assert codec.compress(small, np.array([301, 1200])) == data[:150]
    assert codec.compress(small, (301, 900))[:37] == data[:37]


def test_a_longer_prefix_is_never_worse(codec, pictures, stream, similarity):
    lengths = [375, 378, 381, 500, 900, 1500, 1505, 1700, 2400, 4000, 6000]

    errors = [1 - similarity(codec.decompress(stream[:n]), pictures[0]) for n in lengths]

    assert np.all(np.diff(np.log(errors)) < 0.002)
    assert errors[4] < 0.9 * errors[0]


@pytest.mark.parametrize("budgets", [[300, 360, 432], [300, 18000]])
def test_a_tiny_base_takes_close_layers_and_far_ones(codec, pictures, similarity, budgets):
    picture = pictures[2]
    data = codec.compress(picture, budgets)

    scores = [similarity(codec.decompress(data[: bits // 8]), picture) for bits in budgets]

    assert scores == sorted(scores) and scores[0] < scores[-1]


def test_a_layer_with_nothing_to_add_leaves_the_picture_as_it_is(codec):
    picture = np.full((1, 1, 3), (200, 90, 40), np.uint8)

    data = codec.compress(picture, [20000, 40000])

    assert not any(data[2502:])
    assert np.array_equal(codec.read(data)[1], codec.read(data[:2500])[1])


@pytest.mark.parametrize("shape", [(1, 1, 3), (1, 70), (17, 33, 3)])
def test_any_size_comes_back_grey_or_colour(codec, shape):
    picture = np.full(shape, (200, 90, 40) if len(shape) == 3 else 77, np.uint8)

    back = codec.decompress(codec.compress(picture, [120, 1000 + picture.size]))

    assert back.shape == shape
    assert np.abs(back.astype(int) - picture).mean() < 4


def test_other_weights_reuse_their_earlier_layers_too(small):
    codec = load_codec(Path(__file__).parents[2] / "cases/streams")

    def rate_code(bits):
        return codec.read(codec.compress(small, bits))[0].rate_code

    assert rate_code([800, 1600]) > rate_code(1200)


def test_effort_improves_a_layered_stream(codec, small, similarity):
    plain = codec.compress(small, [100, 1500])
    tuned = codec.compress(small, [100, 1500], effort=1)

    assert len(tuned) == len(plain)
    assert similarity(codec.decompress(tuned), small) > similarity(codec.decompress(plain), small)


@pytest.mark.parametrize(
    ("bits", "error", "cause"),
    [
        ([], InputError, "has 0 budgets; give from 1 to 16"),
        (range(1000, 18000, 1000), InputError, "has 17 budgets"),
        ([3000, 3000], InputError, "does not rise"),
        ([3000, 2000], InputError, "does not rise"),
        ([3000, "many"], InputError, r"bits\[1\] is 'many'"),
        ([3000, float("nan")], InputError, r"bits\[1\] is nan"),
        ([3000, 1e11], InputError, r"bits\[1\] is"),
        ([63, 3000], BudgetError, "layer 0; give at least 64 bits"),
        ([3000, 3039], BudgetError, "layer 1; give at least 3040 bits"),
    ],
)
def test_bad_budgets_name_their_cause(codec, small, bits, error, cause):
    with pytest.raises(error, match=cause):
        codec.compress(small, bits)


def test_the_least_budgets_and_the_most_layers_are_written(codec):
    picture = np.full((16, 16), 40, np.uint8)
    budgets = list(range(64, 64 + 16 * 40, 40))

    data = codec.compress(picture, budgets)

    assert layer_ends(data) == [bits // 8 for bits in budgets]


def test_any_bytes_after_a_header_give_a_picture(codec):
    rng = np.random.default_rng(0)
    header = Header(codec.weights, 0, 20, 30, grey=False, layered=True).packed()
    base = Layer(40, 0, Drift(), rng.bytes(39)).packed(first=True)
    extremes = [
        Layer(300, code, drift, body).packed(first=False)
        for code, drift in ((1, Drift(0, 0)), (2000, Drift(63, 0)), (4095, Drift(63, 63)))
        for body in (b"\xff" * 295, rng.bytes(295))
    ]
    bodies = [b"", b"\0" * 99, b"\xff" * 99, base[:1], base + b"".join(extremes)]
    bodies += [base + layer for layer in extremes]
    bodies += [base + extremes[3][:length] for length in range(8)]
    bodies += [rng.bytes(400) for _ in range(5)]

    for body in bodies:
        stream = codec.read(header + body)
        assert np.isfinite(stream[1]).all()
        assert codec.synthesise([stream])[0].shape == (20, 30, 3)


def test_a_link_that_stops_at_damage_shows_the_layers_before_it(codec, stream):
    damaged = stream[:1500] + bytes(reversed(stream[1500:]))
    arrivals = [Arrival(stream), Arrival(damaged, damaged=True, intact=1500)]

    received = LearnedCodec(codec, receiver="stop").decode(arrivals, (256, 256))

    assert np.array_equal(to_picture(received.pictures[0]), codec.decompress(stream))
    assert np.array_equal(to_picture(received.pictures[1]), codec.decompress(stream[:1500]))


def test_the_command_writes_layers_and_reads_the_first_ones(
    codec, small, tmp_path, monkeypatch, capsys
):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["muascc-codec", *arguments])
        main()

    monkeypatch.chdir(tmp_path)
    Image.fromarray(small).save("a.png")

    run("compress", "a.png", "--bits", "512,2048")
    run("compress", "a.png", "b.mua", "--bpp", "0.125,0.5")
    assert "--layers 2: the first 2,048 bits" in capsys.readouterr().out
    run("decompress", "a.mua", "base.png", "--layers", "1")

    data = Path("a.mua").read_bytes()
    assert data == Path("b.mua").read_bytes() == codec.compress(small, [512, 2048])
    assert np.array_equal(Image.open("base.png"), codec.decompress(data[:64]))
    with pytest.raises(SystemExit, match=r"--layers is 3, but a\.mua holds 2"):
        run("decompress", "a.mua", "c.png", "--layers", "3")
    with pytest.raises(SystemExit, match="--bits does not rise"):
        run("compress", "a.png", "c.mua", "--bits", "2048,512")
