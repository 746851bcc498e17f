"""Pictures as users hold them, and as networks take them."""

import io
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from muascc.arrays import Picture
from muascc.storage import atomic


def to_tensor(image: Image.Image | Picture) -> torch.Tensor:
    """An RGB picture as float32 (3, height, width) in [0, 1]."""
    return torch.from_numpy(np.asarray(image).transpose(2, 0, 1).astype(np.float32, "C") / 255)


def to_picture(image: torch.Tensor) -> Picture:
    """The inverse of `to_tensor`. Values outside [0, 1] are clipped."""
    levels = (image.float().nan_to_num(0.5).clamp(0, 1) * 255).round().byte()
    return levels.permute(1, 2, 0).contiguous().cpu().numpy()


def size_of(picture: Picture | torch.Tensor) -> tuple[int, int]:
    """The height and width of a picture, or of images as networks take them."""
    height, width = picture.shape[-2:] if isinstance(picture, torch.Tensor) else picture.shape[:2]
    return height, width


def png_of(picture: Picture) -> bytes:
    """The picture as a file."""
    buffer = io.BytesIO()
    # Pillow's default level takes ten times as long, for files that are 6% smaller.
    Image.fromarray(picture).save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()


def write_png(path: Path, picture: Picture) -> None:
    """Replace `path` atomically."""
    atomic.write_bytes(path, png_of(picture))
