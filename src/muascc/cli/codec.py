"""muascc-codec: a picture into a file of the variable-rate codec, and back."""

import argparse
import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from PIL import Image

from muascc.cli.messages import VERSION, print_messages, short_errors
from muascc.data.images import is_grey, read_image
from muascc.errors import InputError
from muascc.storage import atomic
from muascc.storage.run_folder import set_aside
from muascc.system.memory import check_memory, out_of_memory_refused
from muascc.validation import Number, Whole

_ENDING = ".mua"
_USUAL_BPP = 0.5
_LONGEST_STREAM = 2**28
# Bytes of memory for each pixel. Any effort above 0 keeps gradients.
_DECODING_BYTES = 150
_CODING_BYTES = 200
_LAYERED_DECODING_BYTES = 210
_LAYERED_CODING_BYTES = 340
_REFINING_BYTES = 1200
_EXAMPLES = """examples:
  muascc-codec compress photo.jpg photo.mua --bpp 0.25
  muascc-codec compress photo.jpg photo.mua --bits 14000 --effort 3
  muascc-codec compress photo.jpg photo.mua --quality 0.5
  muascc-codec compress photo.jpg photo.mua --bits 3000,12000,48000
  muascc-codec decompress photo.mua back.png
  muascc-codec decompress photo.mua base.png --layers 1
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
            size.add_argument(
                "--bits",
                type=_budgets,
                help="the most that the file may have; rising totals, such as 3000,12000, give a "
                "layered stream",
            )
            size.add_argument(
                "--bpp",
                type=_budgets,
                default=str(_USUAL_BPP),
                help="or the same in bits for each pixel (%(default)s)",
            )
            size.add_argument("--quality", type=float, help="or 0 to 1, and as many as that takes")
            command.add_argument("--effort", type=int, default=0, help="0 to 9; slower and better")
        else:
            command.add_argument("--layers", type=int, help="decode only the first so many layers")
    return parser


def _budgets(text: str) -> list[float]:
    try:
        return [float(entry) for entry in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a budget; give a number, or rising numbers with commas between them"
        ) from None


def _compress(arguments: argparse.Namespace) -> None:
    # Loads PyTorch, which --help should not wait for.
    from muascc.models import load_codec

    output, image = _output(arguments), read_image(arguments.input)
    if output.is_file() and output.stat().st_size and not _is_stream(output):
        raise InputError(
            f"{output} is there already and is no stream; give one picture, and a name that ends "
            f"in {_ENDING} for its stream"
        )
    picture = np.array(image.convert("L") if is_grey(arguments.input) else image)
    kind = "grey" if picture.ndim == 2 else "colour"
    pixels = image.width * image.height
    bits = _bits(arguments, pixels)
    print(f"read {arguments.input}: {image.width} × {image.height}, {kind}")
    codec = load_codec(arguments.weights, arguments.device)
    bytes_per_pixel = _LAYERED_CODING_BYTES if isinstance(bits, list) else _CODING_BYTES
    if arguments.effort:
        bytes_per_pixel = _REFINING_BYTES
    with _enough_memory(arguments.input, image.size, bytes_per_pixel):
        if arguments.quality is None:
            data = codec.compress(picture, bits, arguments.effort)
        else:
            data = codec.compress_at(picture, arguments.quality, arguments.effort)
    _write(output, data)
    print(f"wrote {output}: {8 * len(data):,} bits, {8 * len(data) / pixels:.3f} a pixel")
    _print_layers(data)


def _bits(arguments: argparse.Namespace, pixels: int) -> int | list[int]:
    """The budget of a single stream, or the budgets of a layered one."""
    from muascc.models.variable_rate.layering import checked_budgets

    if arguments.bits is None:
        flag = "--bpp"
        budgets = [int(Number(0, 100).check(flag, bpp) * pixels) for bpp in arguments.bpp]
    else:
        flag = "--bits"
        budgets = [Whole(0).check(flag, bits) for bits in arguments.bits]
    if len(budgets) == 1:
        return budgets[0]
    return checked_budgets(budgets, flag)


def _decompress(arguments: argparse.Namespace) -> None:
    from muascc.models import load_codec
    from muascc.models.variable_rate.header import split_header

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
    try:
        header, _ = split_header(data)
    except InputError as error:
        raise InputError(f"{arguments.input}: {error}") from error
    if arguments.layers is not None:
        data = _first_layers(data, arguments.layers, arguments.input)
    # A format's limit on a side shows on a strip, before any long work.
    for strip in ((header.width, 1), (1, header.height)):
        _saved(Image.new("L" if header.grey else "RGB", strip), str(kind), output)
    codec = load_codec(arguments.weights, arguments.device)
    bytes_per_pixel = _LAYERED_DECODING_BYTES if header.layered else _DECODING_BYTES
    with _enough_memory(arguments.input, (header.width, header.height), bytes_per_pixel):
        try:
            image = Image.fromarray(codec.decompress(data))
        except InputError as error:
            raise InputError(f"{arguments.input}: {error}") from error
        _write(output, _saved(image, str(kind), output))
    print(f"read {8 * len(data):,} bits, and wrote {output}: {image.width} × {image.height}")
    _print_layers(data)


def _first_layers(data: bytes, count: int, path: Path) -> bytes:
    from muascc.models.variable_rate.header import layer_ends

    ends = layer_ends(data) or [len(data)]
    if Whole(1).check("--layers", count) > len(ends):
        raise InputError(f"--layers is {count}, but {path} holds {len(ends)}; give no more")
    return data[: ends[count - 1]]


def _print_layers(data: bytes) -> None:
    from muascc.models.variable_rate.header import layer_ends

    ends = layer_ends(data)
    for count, end in enumerate(ends, start=1):
        cut = "" if end <= len(data) else ", but the file ends before that"
        print(f"  --layers {count}: the first {8 * end:,} bits{cut}")


def _saved(image: Image.Image, kind: str, output: Path) -> bytes:
    content = io.BytesIO()
    try:
        image.save(content, kind)
    except (OSError, ValueError, RuntimeError, struct.error) as error:
        raise InputError(
            f"{output}: {kind} cannot hold this picture ({error}); give a name that ends in .png"
        ) from error
    return content.getvalue()


@contextmanager
def _enough_memory(path: Path, size: tuple[int, int], bytes_per_pixel: int) -> Iterator[None]:
    """Refuse a picture that is too large for this process."""
    work = f"{path}: a picture of {size[0]} × {size[1]}"
    mend = "raise the limit, or use a larger machine"
    check_memory(bytes_per_pixel * size[0] * size[1], work, mend)
    with out_of_memory_refused(work, mend):
        yield


def _is_stream(path: Path) -> bool:
    from muascc.models.variable_rate.header import split_header

    with suppress(InputError, OSError), path.open("rb") as file:
        return bool(split_header(file.read(16)))
    return False


def _write(output: Path, content: bytes) -> None:
    if output.is_file() and output.stat().st_size and output.read_bytes() != content:
        set_aside(output.parent, [output.name])
    atomic.write_bytes(output, content)


def _output(arguments: argparse.Namespace) -> Path:
    if not arguments.input.is_file():
        raise InputError(f"{arguments.input} is not a file; check the path")
    output = arguments.output or arguments.input.with_suffix(arguments.ending)
    if output.exists() and (arguments.output is None or output.samefile(arguments.input)):
        raise InputError(f"{output} is there already; give another name for the output")
    if output.is_dir():
        raise InputError(f"{output} is a folder; give a file's name for the output")
    atomic.check_writable(output.parent)
    return output
