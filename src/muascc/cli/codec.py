"""muascc-codec: a picture into a file of the variable-rate codec, and back."""

import argparse
import io
from pathlib import Path

import numpy as np
from PIL import Image

from muascc import checks
from muascc.cli.errors import short_errors
from muascc.cli.messages import VERSION, print_messages
from muascc.data.images import is_grey, read_image
from muascc.errors import InputError
from muascc.storage import atomic

_ENDING = ".mua"
_USUAL_BPP = 0.5
_LONGEST_STREAM = 2**28
_EXAMPLES = """examples:
  muascc-codec compress photo.jpg photo.mua --bpp 0.25
  muascc-codec compress photo.jpg photo.mua --bits 14000 --effort 3
  muascc-codec compress photo.jpg photo.mua --quality 0.5
  muascc-codec decompress photo.mua back.png
"""


def main() -> None:
    arguments = _parser().parse_args()
    with short_errors():
        print_messages()
        arguments.action(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="muascc-codec",
        description="Compress a picture with the learned codec, or get it back.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(required=True, metavar="{compress,decompress}")
    for name, action, summary, ending in (
        ("compress", _compress, "a picture into a stream", _ENDING),
        ("decompress", _decompress, "a stream, or the start of one, into a picture", ".png"),
    ):
        command = commands.add_parser(name, help=summary, description=summary)
        command.add_argument("input", type=Path)
        command.add_argument(
            "output", type=Path, nargs="?", help=f"by default, the input's name with {ending}"
        )
        command.add_argument("--weights", help="a training's out_dir; by default, those that ship")
        command.add_argument("--device", default="cpu", help="cpu, gpu or auto")
        command.set_defaults(action=action, ending=ending)
        if action is _compress:
            size = command.add_mutually_exclusive_group()
            size.add_argument("--bits", type=int, help="the most that the file may have")
            size.add_argument(
                "--bpp", type=float, default=_USUAL_BPP, help="or bits for each pixel (%(default)s)"
            )
            size.add_argument("--quality", type=float, help="or 0 to 1, and as many as that takes")
            command.add_argument("--effort", type=int, default=0, help="0 to 9; slower and better")
    return parser


def _compress(arguments: argparse.Namespace) -> None:
    # Loads PyTorch, which --help should not wait for.
    from muascc.models import load_codec

    output, image = _output(arguments), read_image(arguments.input)
    picture = np.array(image.convert("L") if is_grey(arguments.input) else image)
    kind = "grey" if picture.ndim == 2 else "colour"
    pixels, bits = image.width * image.height, arguments.bits
    if bits is None:
        bits = int(checks.number("--bpp", arguments.bpp, 0, 100) * pixels)
    print(f"read {arguments.input}: {image.width} × {image.height}, {kind}")
    codec = load_codec(arguments.weights, arguments.device)
    if arguments.quality is None:
        data = codec.compress(picture, bits, arguments.effort)
    else:
        data = codec.compress_at(picture, arguments.quality, arguments.effort)
    atomic.write_bytes(output, data)
    print(f"wrote {output}: {8 * len(data):,} bits, {8 * len(data) / pixels:.3f} a pixel")


def _decompress(arguments: argparse.Namespace) -> None:
    from muascc.models import load_codec

    output = _output(arguments)
    if (kind := Image.registered_extensions().get(output.suffix.lower())) not in Image.SAVE:
        raise InputError(f"{output} does not end as a picture does; give a name that ends in .png")
    try:
        with arguments.input.open("rb") as file:
            data = file.read(_LONGEST_STREAM)
    except OSError as error:
        raise InputError(
            f"cannot read {arguments.input}: {error.strerror}; check the path"
        ) from error
    codec, content = load_codec(arguments.weights, arguments.device), io.BytesIO()
    try:
        image = Image.fromarray(codec.decompress(data))
        image.save(content, kind)
    except (InputError, OSError) as error:
        raise InputError(f"{arguments.input}: {error}") from error
    atomic.write_bytes(output, content.getvalue())
    print(f"read {8 * len(data):,} bits, and wrote {output}: {image.width} × {image.height}")


def _output(arguments: argparse.Namespace) -> Path:
    if not arguments.input.is_file():
        raise InputError(f"{arguments.input} is not a file; check the path")
    output = arguments.output or arguments.input.with_suffix(arguments.ending)
    if output.exists() and (arguments.output is None or output.samefile(arguments.input)):
        raise InputError(f"{output} is there already; give another name for the output")
    return output
