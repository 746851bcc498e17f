"""The container that HEVC and AV1 pictures share. A link carries its media alone."""

from collections.abc import Iterator


def media_of(file: bytes) -> bytes:
    """The coded data of a file's one picture."""
    return dict(_boxes(file))[b"mdat"]


def with_media(file: bytes, media: bytes) -> bytes:
    """The file of another picture of the same size and settings."""
    boxes = dict(_boxes(file))
    # The index of items, `iloc`, ends with the length of the one item's data.
    meta = boxes[b"meta"]
    start = meta.index(b"iloc") - 4
    end = start + int.from_bytes(meta[start : start + 4])
    boxes[b"meta"] = meta[: end - 4] + len(media).to_bytes(4) + meta[end:]
    boxes[b"mdat"] = media
    return b"".join((len(body) + 8).to_bytes(4) + kind + body for kind, body in boxes.items())


def _boxes(file: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The kind and the body of each top-level box."""
    start = 0
    while start < len(file):
        end = start + int.from_bytes(file[start : start + 4])
        yield file[start + 4 : start + 8], file[start + 8 : end]
        start = end
