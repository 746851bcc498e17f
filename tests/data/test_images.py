import numpy as np
import pillow_heif
import pytest
import tifffile
import torch
from PIL import Image

from muascc.data import images
from muascc.data.images import read_image
from muascc.data.listing import list_images
from muascc.data.samples import Sample, SquareImages
from muascc.errors import InputError

RED = Image.new("RGB", (9, 7), (255, 0, 0))
GREY = (128, 128, 128)


@pytest.mark.parametrize(
    ("name", "image", "colour"),
    [
        ("grey.png", Image.new("L", (9, 7), 128), GREY),
        ("two-tone.png", Image.new("1", (9, 7), 1), (255, 255, 255)),
        ("palette.gif", RED.quantize(), (255, 0, 0)),
        ("clear.png", Image.new("RGBA", (9, 7), (255, 0, 0, 0)), (255, 255, 255)),
        ("half clear.png", Image.new("LA", (9, 7), (0, 127)), GREY),
        ("print.JPG", RED.convert("CMYK"), (255, 0, 0)),
        ("deep.png", Image.fromarray(np.full((7, 9), 128 * 257, np.uint16)), GREY),
        ("deep.tif", Image.fromarray(np.full((7, 9), 128 * 257, ">u2")), GREY),
        ("mésange.TIFF", Image.fromarray(np.full((7, 9), 0.502, np.float32)), GREY),
    ],
)
def test_every_kind_of_image_keeps_its_colour(tmp_path, name, image, colour):
    image.save(tmp_path / name)

    (path,) = list_images(tmp_path)
    pixels = np.asarray(read_image(path))

    assert pixels.shape == (7, 9, 3)
    assert np.abs(pixels - np.array(colour)).max() <= 2


def test_an_exif_rotation_is_applied(tmp_path):
    image = Image.new("RGB", (40, 20))
    image.paste("white", (0, 0, 20, 20))
    exif = Image.Exif()
    exif[0x0112] = 6  # turn a quarter clockwise: the left half goes to the top
    image.save(tmp_path / "turned.jpg", exif=exif)

    pixels = np.asarray(read_image(tmp_path / "turned.jpg"))

    assert pixels.shape == (40, 20, 3)
    assert pixels[:16].min() > 240
    assert pixels[24:].max() < 15


def test_stray_files_and_links_that_loop_are_passed_over(tmp_path, write_image):
    for name in ["a/b/kept.PNG", "._kept.png", "__MACOSX/x.png", ".thumbnails/x.png"]:
        write_image(tmp_path / name)
    (tmp_path / ".DS_Store").write_text("x")
    (tmp_path / "notes.txt").write_text("x")
    (tmp_path / "a" / "loop").symlink_to(tmp_path)

    assert list_images(tmp_path) == [tmp_path / "a/b/kept.PNG"]


@pytest.mark.parametrize("ending", ["jpg", "png", "tif", "webp"])
@pytest.mark.parametrize("kept", [0, 0.05, 0.7])
def test_a_file_cut_short_is_named(tmp_path, write_image, ending, kept):
    path = tmp_path / f"cut.{ending}"
    write_image(path, (64, 64))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])

    with pytest.raises(InputError, match=f"cut.{ending}"):
        read_image(path, min_side=1)


def test_too_many_pixels_are_refused_from_the_header(tmp_path):
    (tmp_path / "vast.ppm").write_bytes(b"P6 11000 11000 255 ")

    with pytest.raises(InputError, match=f"more than {images.MAX_PIXELS:,} pixels"):
        read_image(tmp_path / "vast.ppm")


def test_an_image_of_the_right_height_is_cut_from_its_centre_untouched():
    pixels = np.random.default_rng(0).integers(0, 256, (16, 26, 3), dtype=np.uint8)

    image, label = SquareImages([Sample("a", 3, pixels)], 16, 16, augment=False)[0]

    assert label == 3
    assert np.array_equal((image * 255).round().permute(1, 2, 0), pixels[:, 5:21])


@pytest.mark.parametrize("shape", [(1, 1), (3, 500), (333, 47), (15, 17)])
@pytest.mark.parametrize("side", [16, 40])
def test_any_size_gives_a_full_square(shape, side):
    squares = SquareImages([Sample("a", 0, np.full((*shape, 3), 51, np.uint8))], 32, side, True)

    for _ in range(5):
        assert torch.equal(squares[0][0], torch.full((3, side, side), 0.2))


def test_augmenting_reaches_every_position_and_both_mirrors():
    ramp = np.broadcast_to(np.arange(18, dtype=np.uint8)[:, None], (16, 18, 3)).copy()
    squares = SquareImages([Sample("a", 0, ramp)], 16, 16, augment=True)
    torch.manual_seed(0)

    corners = {round(squares[0][0][0, 0, 0].item() * 255) for _ in range(100)}

    assert corners == {0, 1, 2, 15, 16, 17}


@pytest.mark.parametrize(
    ("white", "dtype", "channels"), [(1, "f4", 1), (1, "f8", 3), (65535, "u2", 3), (2**32, "u4", 1)]
)
def test_a_deep_tiff_keeps_its_brightness(tmp_path, white, dtype, channels):
    values = np.full((8, 8, channels), 0.45 * white)
    values[0, 0] = (1.02 if white == 1 else 0.9) * white
    photometric = "rgb" if channels == 3 else "minisblack"
    tifffile.imwrite(tmp_path / "a.tif", values.squeeze().astype(dtype), photometric=photometric)

    assert np.abs(np.asarray(read_image(tmp_path / "a.tif"), int)[1:] - 115).max() <= 1


def test_a_picture_is_known_by_its_content_not_its_name(tmp_path):
    pillow_heif.from_pillow(Image.new("RGB", (64, 64), (200, 90, 30))).save(tmp_path / "a.jpg")

    assert np.abs(np.asarray(read_image(tmp_path / "a.jpg"), int) - (200, 90, 30)).max() < 6
