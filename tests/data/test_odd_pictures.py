"""Pictures as cameras, scanners and scientific tools write them, and copies among them."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from muascc import InputError
from muascc.data import FolderDataModule, PhotographsDataModule, read_image
from muascc.data.listing import photograph_files
from muascc.data.splits import SPLITS

COLOUR = np.zeros((64, 96, 3), np.uint8)
COLOUR[:, :48], COLOUR[:, 48:] = (40, 60, 200), (230, 120, 20)
GREY = COLOUR[..., 0]
TURNED = [(274, "H", 1, 6)]


def resolution_as_text(path):
    tags = struct.pack("<HHHIHH", 2, 274, 3, 1, 6, 0) + struct.pack("<HHI", 282, 2, 3) + b"72\0\0"
    exif = b"Exif\0\0II*\0\x08\0\0\0" + tags + bytes(4)
    Image.fromarray(COLOUR).save(path, exif=exif, quality=98, subsampling=0)


def long_xmp(path):
    text = PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", "x" * 1_200_000, zip=True)
    Image.fromarray(COLOUR).save(path, pnginfo=text)


def deep_png(values):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = struct.pack(">IIBBBBB", 96, 64, 16, {2: 4, 3: 2, 4: 6}[values.shape[2]], 0, 0, 0)
    rows = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in values))
    chunks = chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b"")
    return lambda path: path.write_bytes(b"\x89PNG\r\n\x1a\n" + chunks)


def tiff(pixels, **options):
    return lambda path: tifffile.imwrite(path, pixels, **options)


def ppm(values, white):
    header = f"P6 96 64 {white}\n".encode()
    return lambda path: path.write_bytes(header + values.astype(">u2").tobytes())


def lzw(pixels, **tags):
    return lambda path: Image.fromarray(pixels).save(path, compression="tiff_lzw", **tags)


WIDE = COLOUR.astype("u2")
OPAQUE = np.full_like(WIDE[..., 0], 65535)
CASES = {
    "grey_opaque.png": (deep_png(np.dstack([WIDE[..., 0] * 257, OPAQUE])), GREY),
    "16_bits.ppm": (ppm(WIDE * 257, 65535), COLOUR),
    "12_bits.ppm": (ppm(WIDE * 16, 4095), COLOUR),
    "opaque.tif": (tiff(np.dstack([WIDE * 257, OPAQUE]), photometric="rgb"), COLOUR),
    "spare_sample.tif": (
        tiff(np.dstack([WIDE * 257, 0 * OPAQUE]), photometric="rgb", extrasamples=["unspecified"]),
        COLOUR,
    ),
    "resolution_as_text.jpg": (resolution_as_text, np.rot90(COLOUR, -1)),
    "long_xmp.png": (long_xmp, COLOUR),
    "16_bits.png": (deep_png(WIDE * 257), COLOUR),
    "turned_grey.tif": (tiff(GREY, extratags=TURNED), np.rot90(GREY, -1)),
    "turned_16.tif": (tiff(WIDE[..., 0] * 257, extratags=TURNED), np.rot90(GREY, -1)),
    "turned_float.tif": (
        tiff(COLOUR / np.float32(255), photometric="rgb", extratags=TURNED),
        np.rot90(COLOUR, -1),
    ),
    "planes.tif": (
        tiff(257 * WIDE.transpose(2, 0, 1), photometric="rgb", planarconfig="separate"),
        COLOUR,
    ),
    "white_is_zero.tif": (tiff(65535 - WIDE[..., 0] * 257, photometric="miniswhite"), GREY),
    "big_endian_float.tif": (tiff(GREY / np.float32(255), byteorder=">", compression="zlib"), GREY),
    "32_bits.tif": (tiff(GREY.astype("u4") * 0x01010101), GREY),
    "lzw_16.tif": (lzw(WIDE[..., 0] * 257), GREY),
    "lzw_float_turned.tif": (lzw(GREY / np.float32(255), tiffinfo={274: 6}), np.rot90(GREY, -1)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_picture_reads_as_a_viewer_shows_it(tmp_path, name):
    write, right = CASES[name]
    write(tmp_path / name)

    read = np.asarray(read_image(tmp_path / name), int)

    assert read.shape[:2] == right.shape[:2] and np.abs(read - np.atleast_3d(right)).max() <= 2


UNKNOWN_WHITE = {
    "12_bits.png": lambda path: Image.fromarray(WIDE[..., 0] * 16).save(path),
    "12_bits_in_colour.png": deep_png(WIDE * 16),
    "8_bits_opaque.png": deep_png(np.dstack([WIDE, OPAQUE])),
    "8_bits.ppm": ppm(WIDE, 65535),
    "14_bits_opaque.tif": tiff(np.dstack([WIDE * 64, OPAQUE]), photometric="rgb"),
    "12_bits_lzw.tif": lzw(WIDE[..., 0] * 16),
    "to_255.tif": tiff(GREY.astype("f4")),
    "from_minus_1.tif": tiff(GREY / np.float32(128) - 1),
    "nan.tif": tiff(np.full((8, 8), np.nan, "f4")),
    "signed.tif": tiff(GREY.astype("i2") * 128),
}


@pytest.mark.parametrize("name", UNKNOWN_WHITE)
def test_a_deep_file_that_does_not_say_what_white_is_gets_refused(tmp_path, name):
    UNKNOWN_WHITE[name](tmp_path / name)

    with pytest.raises(InputError, match=f"{name}.*save it with 8 bits"):
        read_image(tmp_path / name)


def test_what_cannot_be_read_gets_its_real_cause(tmp_path):
    tifffile.imwrite(tmp_path / "bands.tif", np.ones((8, 8, 7), "u2"), planarconfig="contig")

    with pytest.raises(InputError, match="it has 7 channels"):
        read_image(tmp_path / "bands.tif")


@pytest.mark.parametrize("ending", ["png", "tif", "webp", "jpg"])
@pytest.mark.parametrize(
    ("name", "right"), [("swapped_profile", (40, 60, 200)), ("wide_gamut", (230, 60, 39))]
)
def test_a_colour_profile_is_converted_to_srgb(faults, tmp_path, name, right, ending):
    with Image.open(faults / f"{name}.png") as image:
        keys = {"webp": {"lossless": True}, "jpg": {"quality": 100}}.get(ending, {})
        image.save(path := tmp_path / f"a.{ending}", icc_profile=image.info["icc_profile"], **keys)

    assert np.abs(np.subtract(read_image(path).getpixel((2, 2)), right)).max() <= 3


@pytest.mark.parametrize("profile", ["srgb", "damaged"])
def test_a_profile_of_srgb_or_a_damaged_one_changes_no_pixel(tmp_path, profile):
    pixels = np.random.default_rng(0).integers(0, 256, (32, 32, 3), np.uint8)
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(pixels).save(
        tmp_path / "a.png", icc_profile=srgb if profile == "srgb" else srgb[:40]
    )

    assert np.array_equal(read_image(tmp_path / "a.png"), pixels)


def test_the_built_in_photographs_keep_their_pixels():
    rocket = photograph_files()["rocket"]
    crops = [s.source for s in PhotographsDataModule().catalogue().train if "rocket/00" in s.name]

    stored = np.asarray(ImageOps.fit(Image.open(rocket), (384, 384)))[:96, :96]
    assert not np.array_equal(read_image(rocket), Image.open(rocket))
    windows = np.lib.stride_tricks.sliding_window_view(stored, (64, 64, 3))
    assert all((windows == crop).all(axis=(2, 3, 4, 5)).any() for crop in crops)


def noise_folder(root):
    rng = np.random.default_rng(0)
    for name in ("ash", "elm"):
        (root / name).mkdir(parents=True)
        for number in range(12):
            Image.fromarray(rng.integers(0, 256, (16, 16, 3), np.uint8)).save(
                root / name / f"{number}.png"
            )


@pytest.mark.parametrize("seed", range(4))
def test_our_own_split_keeps_copies_together_in_any_format_and_class(tmp_path, seed):
    noise_folder(tmp_path)
    for number in range(8):
        with Image.open(tmp_path / f"ash/{number}.png") as image:
            image.save(tmp_path / ("elm" if number % 2 else "ash") / f"copy{number}.bmp")

    module = FolderDataModule(root=str(tmp_path), image_size=16, split_seed=seed)

    pixels = [{s.image().tobytes() for s in module.dataset(split).samples} for split in SPLITS]
    assert sum(map(len, pixels)) == len(set().union(*pixels)) == 24
