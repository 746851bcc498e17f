"""The shipped codec, as users call it."""

import sys
from statistics import fmean

import numpy as np
import pytest
from PIL import Image

from muascc import BudgetError, InputError, load_codec
from muascc.cli.codec import main
from muascc.distortion.loading import SHIPPED
from muascc.models import HevcCodec
from muascc.models.variable_rate.header import Header, split_header


def test_budgets_are_filled_never_passed_and_more_bits_give_more(codec, pictures, similarity):
    for picture in pictures:
        found = []
        for bits in np.geomspace(2400, 93000, 7).astype(int).tolist():
            data = codec.compress(picture, bits=bits)
            assert 0.97 * bits <= 8 * len(data) <= bits
            found.append(similarity(codec.decompress(data), picture))
        assert found == sorted(found) and found[-1] > 0.99


def test_a_quality_gives_each_picture_the_bits_that_it_needs(codec, pictures, similarity):
    picture = pictures[0]
    streams = [codec.compress_at(picture, quality) for quality in (0, 0.3, 0.6, 1)]

    found = [similarity(codec.decompress(stream), picture) for stream in streams]
    assert found == sorted(found) and found[-1] > 0.99
    assert [split_header(stream)[0].rate_code for stream in streams] == [1024, 1638, 2253, 3072]
    assert len(codec.compress_at(np.full_like(picture, 90), 0.6)) < len(streams[2]) / 4
    with pytest.raises(InputError, match="quality"):
        codec.compress_at(picture, 75)


def test_it_is_ahead_of_hevc_on_pictures_that_it_never_saw(codec, pictures, similarity):
    for picture in pictures:
        ours, theirs = (c.decompress(c.compress(picture, 12000)) for c in (codec, HevcCodec()))
        assert similarity(ours, picture) > similarity(theirs, picture)


def test_effort_gives_a_better_picture_within_the_same_budget(codec, pictures, similarity):
    picture = pictures[0][:128, 64:192]

    plain, tuned = (codec.compress(picture, 3000, effort) for effort in (0, 1))

    assert 2900 < 8 * len(tuned) <= 3000
    assert similarity(codec.decompress(tuned), picture) > similarity(
        codec.decompress(plain), picture
    )


@pytest.mark.parametrize("shape", [(1, 1, 3), (1, 70), (17, 33, 3), (48, 16), (5, 4200, 3)])
def test_any_size_comes_back_grey_or_colour(codec, shape):
    picture = np.full(shape, (200, 90, 40) if len(shape) == 3 else 77, np.uint8)

    back = codec.decompress(codec.compress(picture, bits=1000 + picture.size))

    assert back.shape == shape and back.dtype == np.uint8
    assert np.abs(back.astype(int) - picture).mean() < 4


@pytest.mark.parametrize("shape", [(37, 50), (48, 41), (35, 64)])
def test_a_picture_comes_back_in_place_whatever_its_padding(codec, shape):
    picture = np.zeros(shape, np.uint8)
    picture[10:20, 15:30] = 255

    back = codec.decompress(codec.compress(picture, bits=4 * picture.size))

    assert np.array_equal(back > 127, picture > 127)


def test_a_budget_that_is_too_small_names_the_least(codec, pictures):
    with pytest.raises(BudgetError, match="at least 56 bits"):
        codec.compress(pictures[0], bits=55)

    assert codec.decompress(codec.compress(pictures[0], bits=56)).shape == (256, 256, 3)


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        (np.broadcast_to(np.uint8(0), (6000, 6000, 3)), "reduce it"),
        (np.zeros((0, 4, 3), np.uint8), "from 1 to"),
        (np.zeros((8, 8, 3)), "give uint8"),
        (np.zeros((3, 8, 8), np.uint8), "height, width, 3"),
    ],
)
def test_what_is_no_picture_or_too_large_is_refused(codec, picture, cause):
    with pytest.raises(InputError, match=cause):
        codec.compress(picture, bits=10_000)


def test_a_longer_prefix_gives_a_better_picture(codec, pictures, similarity):
    streams = [codec.compress(picture, bits=int(0.4 * 256**2)) for picture in pictures]

    found = [
        fmean(
            similarity(codec.decompress(stream[: 6 + eighths * len(stream) // 8]), picture)
            for stream, picture in zip(streams, pictures, strict=True)
        )
        for eighths in range(9)
    ]

    assert found == sorted(found) and found[4] > 0.75


def test_any_bytes_give_a_picture_or_a_clear_error(codec, pictures):
    rng, stream = np.random.default_rng(0), codec.compress(pictures[0][:32, :48], bits=900)
    flipped = [
        (int.from_bytes(stream) ^ 1 << bit).to_bytes(len(stream))
        for bit in (*range(8 * len(stream) - 56, 8 * len(stream)), *range(0, 800, 40))
    ]
    forged = [
        Header(codec.weights, code, 20, 30, grey).packed() + body
        for code, grey in ((0, False), (2000, True), (4095, False))
        for body in (b"", b"\xff" * 5000, b"\0" * 5000, rng.bytes(5000))
    ]
    outcomes = []

    for data in [*flipped, *forged, *(stream[:n] for n in range(9)), *map(rng.bytes, range(200))]:
        try:
            outcomes.append(codec.decompress(data).shape[:2])
        except InputError:
            outcomes.append(None)

    assert outcomes[:56] == [None] * 56
    assert outcomes[56 : 76 + len(forged)] == [(32, 48)] * 20 + [(20, 30)] * len(forged)


def test_a_header_cannot_ask_for_a_huge_picture(codec):
    with pytest.raises(InputError, match="the codec takes from 1 to"):
        split_header(Header(codec.weights, 0, 65535, 65535, False).packed())


def test_a_stream_names_its_weights_and_its_format(codec, pictures, trained_best):
    stream = codec.compress(pictures[0], bits=3000)

    with pytest.raises(InputError, match="load the codec that wrote it"):
        load_codec(trained_best).decompress(stream)
    with pytest.raises(InputError, match="upgrade muascc"):
        codec.decompress(bytes([stream[0] + 16]) + stream[1:])


def test_the_command_round_trips_a_file_and_overwrites_nothing_unasked(
    pictures, similarity, tmp_path, monkeypatch
):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["muascc-codec", *arguments])
        main()

    monkeypatch.chdir(tmp_path)
    Image.fromarray(pictures[1]).save("a.png")

    run("compress", "a.png", "--bpp", "0.5")
    run("decompress", "a.mua", "b.png")

    assert 0.97 * 4096 <= (tmp_path / "a.mua").stat().st_size <= 4096
    assert similarity(np.array(Image.open("b.png")), pictures[1]) > 0.95
    run("compress", "a.png", "q.mua", "--quality", "0.25")
    assert split_header((tmp_path / "q.mua").read_bytes())[0].rate_code == 1536
    with pytest.raises(SystemExit, match=r"a\.png is there already"):
        run("decompress", "a.mua")
    with pytest.raises(SystemExit, match="not a stream"):
        run("decompress", "a.png", "c.png")


def test_all_shipped_weights_are_within_30_megabytes():
    assert 0 < sum(path.stat().st_size for path in SHIPPED.rglob("*.safetensors")) <= 30e6
