"""A mosaic saved as a gray picture, or frames as an animated one. Pixels are read as stored."""

import dataclasses
from pathlib import Path

from numpy import ndarray
from PIL import ExifTags, Image

from qiscfa.errors import InputError
from qiscfa.files.arrays import decoding
from qiscfa.files.decoders.decode import pillow_pixels, png_depth
from qiscfa.files.decoders.decoded import check_pixels
from qiscfa.files.lazy_arrays import Array, Pages
from qiscfa.files.overwrite_guard import read_head
from qiscfa.recordings.read.axes import DeclaredLayout, Stack, read_stack
from qiscfa.recordings.read.types import Recording, Request

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "WEBP")
_ANIMATED = ("PNG", "WEBP")  # A JPEG's further pictures are previews.


def read(path: Path, request: Request) -> Recording:
    request.open_files.enter_context(decoding(path, "a picture"))
    image = request.open_files.enter_context(Image.open(path, formats=_FORMATS))
    if image.format == "TIFF":
        raise InputError(f"{path} is a TIFF file; rename it to end in .tif")
    check_pixels(path, image.height, image.width)
    orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    if image.format in _ANIMATED and getattr(image, "is_animated", False):
        array: Array = _animation(path, image, request)
        axes = "thwc"[: len(array.shape)]
    else:
        array = _still(path, image, request)
        axes = "hwc"[: len(array.shape)]
    stack = Stack(
        str(path), array, str(image.format), DeclaredLayout(str(path), axes), pictures=True
    )
    return read_pictures(stack, request, orientation)


def read_pictures(stack: Stack, request: Request, orientation: object) -> Recording:
    """Gray that is saved in color counts as gray. Only a cube's frames may have real color."""
    has_channels = (stack.stated.axes or "").endswith("c")
    if has_channels:  # Only the sum of all frames shows whether they are gray.
        request = dataclasses.replace(request, needs_sum=True)
    recording = read_stack(stack, request)
    values, is_single = recording.values, recording.pages == 1 and not request.is_part
    if has_channels and len(values) != request.layers:
        if len(values) == 2 or (values == values[:1]).all():  # The second of two is alpha.
            values = values[:1]
        elif is_single:
            raise InputError(
                f"{stack.name} is a color picture, but a mosaic has one value for each pixel"
            )
    known = orientation if isinstance(orientation, int) and 1 <= orientation <= 8 else 1
    return dataclasses.replace(recording, values=values, orientation=int(known))


def _pixels(image: Image.Image, content: bytes = b"") -> ndarray:
    """(H, W) or (H, W, 3)."""
    pixels = pillow_pixels(image, content)
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def _still(path: Path, image: Image.Image, request: Request) -> ndarray:
    content = path.read_bytes()
    pixels, depth = _pixels(image, content), png_depth(content)
    if depth in (2, 4) and image.mode == "L" and request.flags.white_level != 255:
        return pixels // (255 // (2**depth - 1))  # Pillow stretches them to 8 bits.
    return pixels


def _animation(path: Path, image: Image.Image, request: Request) -> Pages:
    depth = png_depth(read_head(path))
    if image.mode != "P" and (depth in (2, 4) or (depth == 16 and not image.mode.startswith("I"))):
        raise InputError(
            f"{path} has {depth}-bit frames that cannot be read exactly; save them as TIFF pages"
        )
    skipped = int(image.info.get("default_image", False))  # A cover that is not among the frames.
    durations = set()

    def read_frame(number: int) -> ndarray:
        nonlocal image
        if number + skipped < image.tell():  # Pillow cannot rewind from the middle of a PNG.
            image = request.open_files.enter_context(Image.open(path, formats=_FORMATS))
        image.seek(number + skipped)
        pixels = _pixels(image)
        durations.add(image.info.get("duration"))
        if len(durations) > 1:
            raise InputError(
                f"the frames of {path} differ in duration, as when equal frames are merged, so "
                "their number is unknown; save them as TIFF pages or in a folder"
            )
        return pixels

    first = read_frame(0)
    length = getattr(image, "n_frames", 1) - skipped
    return Pages((length, *first.shape), first.dtype, read_frame)
