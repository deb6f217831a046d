"""Decode an image file to an upright array, at the precision it was stored with."""

import contextlib
import io
import re
from pathlib import Path

import numpy as np
from numpy import ndarray
from PIL import ExifTags, Image

from qiscfa.errors import InputError
from qiscfa.files import suffixes
from qiscfa.files.decoders import hdr, netpbm
from qiscfa.files.decoders.decoded import (
    MAX_PIXELS,
    DecodedImage,
    check_pixels,
    unused_images,
    upright,
    without_alpha,
)
from qiscfa.files.storage import PathLike, read_bytes

_PILLOW_FORMATS = ("PNG", "JPEG", "BMP", "WEBP")
_PNG_MAGIC, _PNG_DEPTH_BYTE = b"\x89PNG", 24
_JPEG_MAGIC = b"\xff\xd8\xff"
_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MPO_ENTRIES = 0xB002
# How decoders say that a sound file is beyond them.
_BEYOND_THE_DECODER = re.compile("support|implement|requires the|too large|too much", re.IGNORECASE)


def decode(path: PathLike) -> ndarray:
    """Pixels as (H, W, 1) or (H, W, 3), in the file's own number type. Alpha is dropped."""
    return decode_picture(path).pixels


def decode_picture(path: PathLike) -> DecodedImage:
    """The pixels of `decode`, with the file's white level and remarks on what was left out."""
    content = read_bytes(path)
    try:
        if content.startswith(_TIFF_MAGIC):
            from qiscfa.files.decoders.tiff import decode_tiff

            return decode_tiff(content, path)
        if netpbm.MAGIC.match(content):
            return netpbm.decode_netpbm(content, path)
        if hdr.MAGIC.match(content):
            return hdr.decode_hdr(content, path)
        return _decode_with_pillow(content, path)
    except InputError:
        raise
    except MemoryError as error:  # The file is not to blame.
        raise MemoryError(f"while decoding {path}") from error
    except Image.UnidentifiedImageError as error:
        raise _unidentified(content, path) from error
    except Image.DecompressionBombError as error:
        raise InputError(f"{path} is over the limit of {MAX_PIXELS:,} pixels") from error
    except Exception as error:  # Decoders raise all kinds of errors on damaged data.
        lacking = isinstance(error, NotImplementedError | ImportError)
        if lacking or _BEYOND_THE_DECODER.search(str(error)):
            raise InputError(f"{path} cannot be decoded: {error}") from error
        raise InputError(f"{path} is damaged: {error}") from error


def count_pixels(path: PathLike) -> int | None:
    """Height times width, from the header alone. None if that cannot be read."""
    # Decoders raise all kinds of errors on damaged data, which `decode` will report.
    with contextlib.suppress(Exception), Path(path).open("rb") as stream:
        if not stream.read(4).startswith(_TIFF_MAGIC):
            with Image.open(path, formats=(*_PILLOW_FORMATS, "PPM")) as image:
                return image.height * image.width
        from tifffile import TiffFile

        from qiscfa.files.decoders.tiff import area, full_pages

        with TiffFile(path) as file:
            return max(map(area, full_pages(file)))
    return None


def _decode_with_pillow(content: bytes, path: PathLike) -> DecodedImage:
    with Image.open(io.BytesIO(content), formats=_PILLOW_FORMATS) as image:
        check_pixels(path, image.height, image.width)
        pixels = pillow_pixels(image.convert("L") if image.mode == "1" else image, content)
        pixels = upright(pixels, image.getexif().get(ExifTags.Base.Orientation, 1))
        return DecodedImage(pixels, np.iinfo(pixels.dtype).max, unused_images(_count_images(image)))


def pillow_pixels(image: Image.Image, content: bytes = b"") -> ndarray:
    """(H, W, 1) or (H, W, 3), without alpha. With its file's `content`, a PNG keeps 16 bits."""
    if png_depth(content) == 16:
        import imagecodecs  # Pillow would cut 16-bit color to 8 bits without a word.

        return without_alpha(imagecodecs.png_decode(content))
    is_plain = image.mode in ("1", "L", "LA", "RGB", "RGBA") or image.mode.startswith("I")
    return without_alpha(np.array(image if is_plain else image.convert("RGBA")))


def png_depth(start: bytes) -> int | None:
    """The bits of a sample, if `start` is that of a PNG."""
    return start[_PNG_DEPTH_BYTE] if start.startswith(_PNG_MAGIC) else None


def _count_images(image: Image.Image) -> int:
    """The previews, depth maps and gain maps that cameras append to a JPEG do not count."""
    if image.format != "MPO":
        return getattr(image, "n_frames", 1)
    appended = getattr(image, "mpinfo", {})[_MPO_ENTRIES][1:]
    return 1 + sum(entry["Attribute"]["MPType"].startswith("Multi-Frame") for entry in appended)


def _unidentified(content: bytes, path: PathLike) -> InputError:
    if content.startswith(_PNG_MAGIC):
        return InputError(f"{path} is damaged: its PNG header is broken")
    if content.startswith(_JPEG_MAGIC):
        return InputError(f"{path} starts as a JPEG, but has no header of one with 8 bits a sample")
    if suffixes.suffix_of(path) in suffixes.CAMERA_RAW:
        return suffixes.raw_file_error(path)
    if content.startswith(b"ENVI"):
        return InputError(f"{path} is the ENVI header of a spectral scene, not a Radiance picture")
    advice = "; convert it to one" if suffixes.suffix_of(path) in suffixes.UNREAD else ""
    return InputError(f"{path} is not a {suffixes.FORMAT_NAMES} image{advice}")
