"""Reads a grey picture, such as a mirror device's pattern."""

from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError

_FORMATS = ("PNG", "BMP", "TIFF", "JPEG", "PPM", "GIF")
_ORIENTATION, _TURNED = 0x0112, (5, 6, 7, 8)
_PHOTOMETRIC, _WHITE_IS_ZERO, _BITS = 262, 0, 258


def opened(file: Any) -> tuple[Any, tuple[int, ...]]:
    """The picture, which is not unpacked yet, and its pixels along x and y."""
    from PIL import Image  # slow to load

    try:
        image = Image.open(file, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise InputError("the picture has far too many pixels: crop it, or bin it") from None
    if getattr(image, "is_animated", False):
        raise InputError("there are several frames: save the one that you mean by itself")
    # A PNG's orientation may stand after its pixels, and a TIFF's is applied as it is opened.
    turned = image.format == "JPEG" and image.getexif().get(_ORIENTATION) in _TURNED
    return image, image.size[:: -1 if turned else 1]


def brightness(image: Any) -> Array:
    """From 0 for black to 1 for white, with x to the right and y upward, as it is seen."""
    from PIL import ImageOps

    tags = dict(getattr(image, "tag_v2", {}))
    image = ImageOps.exif_transpose(image)
    if image.mode == "F":
        values = np.asarray(image, float)
    elif image.mode.startswith("I"):
        if (bits := np.max(tags.get(_BITS, 16))) > 16:
            raise InputError(f"whole numbers of {bits} bits have no usual white: save 8 or 16 bits")
        values = np.asarray(image, float) / (2 ** int(bits) - 1)
        values = 1 - values if tags.get(_PHOTOMETRIC) == _WHITE_IS_ZERO else values
    else:
        channels = np.asarray(image.convert("RGBA"))
        if channels[..., 3].min() < 255:
            raise InputError("a part of the picture is transparent: make it black or white")
        if np.ptp(channels[..., :3], axis=-1).any():
            raise InputError("the picture has colours, which give no one height: save it as grey")
        values = channels[..., 0] / 255
    return np.ascontiguousarray(values[::-1].T)
