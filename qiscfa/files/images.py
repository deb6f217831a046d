"""Images as tensors (3, H, W) with white at 1: finding, reading and writing them."""

import importlib.util
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional

from qiscfa.colorspace import linear_to_srgb, srgb_to_linear
from qiscfa.errors import InputError, check_name, check_number, first_few, warn_input
from qiscfa.files import suffixes
from qiscfa.files.decoders.decode import decode_picture
from qiscfa.files.decoders.hdr import is_hdr_file
from qiscfa.files.decoders.white_level import light_planes, scaled_planes
from qiscfa.files.storage import PathLike, atomic_write

# Raise this when a file is read, halved or linearized to other pixels: caches then start afresh.
READER_REVISION = 4
SUFFIXES = (*suffixes.READ, *suffixes.HDR)
ENCODINGS = ("srgb", "linear")
_DEEP_SUFFIXES = (".png", ".tif", ".tiff")
_MAX_NAMED = 20
# Training, refinement and priors have no flag for the white level.
_SCALE_THE_FILE = "rescale the file (in Python, `read_image` takes white_level=)"
_IF_LINEAR = "if they are linear light, give --encoding linear"
# Torch gives so few values to one thread. The last bit of a power depends on how threads divide
# the pixels, and an image's noise is seeded from its bits.
_SERIAL_CHUNK = 32_000
_SAMPLES = ("astronaut.png", "chelsea.png", "coffee.png", "rocket.jpg")


class Photograph(NamedTuple):
    """An image (3, H, W), and what to tell the user about it, worded to follow the file's name."""

    image: Tensor
    remarks: tuple[str, ...]


def sample_images() -> list[Path]:
    """Four public-domain photographs that are installed with scikit-image.

    Returns:
        Their paths.

    >>> [path.stem for path in sample_images()]
    ['astronaut', 'chelsea', 'coffee', 'rocket']
    """
    package = importlib.util.find_spec("skimage")
    if package is None or package.origin is None:
        raise InputError("the sample images come with scikit-image, which is not installed")
    return [Path(package.origin).parent / "data" / name for name in _SAMPLES]


def find_images(folder: PathLike) -> list[Path]:
    """The images in a folder and its subfolders. A note names those of formats that are not read.

    Args:
        folder: A folder, or a single file, which stands for itself.

    Returns:
        The paths in order, without hidden files.

    >>> [path.name for path in find_images(sample_images()[0])]
    ['astronaut.png']
    """
    root = Path(folder)
    return [root] if root.is_file() else pick_images(root, visible_files(root))


def visible_files(root: Path) -> list[Path]:
    """The files in a folder and its subfolders, in order, less hidden ones and a run's plots."""
    if not root.is_dir():
        raise InputError(f"{root} does not exist")
    return sorted(
        path
        for path in root.rglob("*")
        if not any(part.startswith(".") for part in path.relative_to(root).parts)
        and not path.is_dir()
        and not (path.name.startswith("sweep-") and path.with_name("run.json").exists())
    )


def pick_images(root: Path, files: list[Path], needed: bool = True) -> list[Path]:
    """The images among the files of `root`. Having none is refused if they are `needed`."""
    files = [path for path in files if path.suffix.lower() in (*SUFFIXES, *suffixes.UNREAD)]
    found = [path for path in files if _is_read(path)]
    unread = [str(path.relative_to(root)) for path in files if not _is_read(path)]
    names = first_few(unread, _MAX_NAMED)
    if needed and not found:
        others = f"; convert {names}" if unread else ""
        raise InputError(f"{root} holds no images ({suffixes.FORMAT_NAMES}){others}")
    if unread:
        warn_input(f"left out of {root}, as they are not {suffixes.FORMAT_NAMES}: {names}")
    return found


def _is_read(path: Path) -> bool:
    """Radiance shares its suffix with the headers of other formats."""
    suffix = path.suffix.lower()
    return is_hdr_file(path) if suffix == ".hdr" else suffix in SUFFIXES


def as_paths(images: PathLike | Iterable[PathLike]) -> list[Path]:
    """The images in a folder, or those of a list."""
    return find_images(images) if isinstance(images, str | os.PathLike) else list(map(Path, images))


def read_image(
    path: PathLike,
    *,
    linear: bool = False,
    white_level: float | None = None,
    encoding: str | None = None,
) -> Tensor:
    """Read a photograph. Of an animation or a stack, a note says that only one image is used.

    Args:
        path: A PNG, JPEG, TIFF, BMP, WebP, PPM or PGM file, or an HDR scene in an OpenEXR,
            Radiance or PFM file.
        linear: Undo the curve of an sRGB file. A file of linear light gives that in any case.
        white_level: The stored value that is white, such as 4095 for 12 bits in a file of 16.
            By default, the largest integer that the file can hold, or 1 for floats. Signed
            integers, and sRGB floats far outside [0, 1], are refused without it.
        encoding: What the file holds: "srgb" or "linear". HDR formats always hold linear light,
            and the others are taken as sRGB by default.

    Returns:
        An upright float32 image (3, H, W), in which white is 1. A file of linear light keeps its
        highlights above 1.

    >>> read_image(sample_images()[1]).shape
    torch.Size([3, 300, 451])
    """
    if encoding is not None:
        encoding = check_name("encoding", encoding, ENCODINGS)
    if encoding == "srgb" and is_hdr_file(path):
        raise InputError(f"{path} is in an HDR format, which holds linear light and not sRGB")
    image, remarks = read_photograph(path, linear or None, white_level, _SCALE_THE_FILE, encoding)
    note_remarks(path, remarks)
    return image


def read_displayed(path: PathLike) -> Tensor:
    """sRGB values, to fit atoms, priors and weights on. An HDR scene is clipped at white."""
    image = read_image(path)
    return linear_to_srgb(image.clamp_(0, 1)) if is_hdr_file(path) else image


def holds_light(path: PathLike, encoding: str | None) -> bool:
    """Whether an image file is read as linear light, whose highlights may exceed 1."""
    return encoding == "linear" or is_hdr_file(path)


def read_photograph(
    path: PathLike,
    linear: bool | None,
    white_level: float | None,
    remedy: str,
    encoding: str | None = None,
) -> Photograph:
    """`read_image` with its notes held back. `remedy` says how this caller's user states white.

    The image is linear light if `linear` is True, sRGB if it is False, and as stored if it is None.
    """
    if white_level is not None:
        white_level = check_number("the white level", white_level, positive=True)
    picture, is_light = decode_picture(path), holds_light(path, encoding)
    remarks = list(picture.remarks)
    if picture.pixels.dtype.kind == "f" and not (is_light or encoding or linear is None):
        remarks.append(f"holds floats, which are read as sRGB; {_IF_LINEAR}")
        remedy = f"{remedy}; {_IF_LINEAR}"
    scale = light_planes if is_light else scaled_planes
    planes, on_range = scale(picture, path, white_level, remedy)
    image = torch.from_numpy(planes).expand(3, -1, -1).contiguous()
    if linear is not None and bool(linear) != is_light:
        curve = srgb_to_linear if linear else linear_to_srgb
        for part in image.view(-1).split(_SERIAL_CHUNK):
            part.copy_(curve(part))
    return Photograph(image, (*remarks, *on_range))


def note_remarks(path: PathLike, remarks: Iterable[str]) -> None:
    for remark in remarks:
        warn_input(f"{path} {remark}")


def halved(image: Tensor, hdr: bool = False) -> Tensor:
    """(3, H, W) at half the size, by the antialiased bicubic filter, or the bilinear if `hdr`."""
    size = [max(1, length // 2) for length in image.shape[1:]]
    if hdr:  # The bicubic filter's negative lobes would draw black rings around highlights.
        return functional.interpolate(image[None], size, mode="bilinear", antialias=True)[0]
    return functional.interpolate(image[None], size, mode="bicubic", antialias=True)[0].clamp_(0, 1)


def check_image_suffix(path: PathLike, bits: int = 8) -> str:
    suffix, allowed = Path(path).suffix.lower(), suffixes.WRITTEN if bits == 8 else _DEEP_SUFFIXES
    if bits not in (8, 16):
        raise InputError(f"images have 8 or 16 bits, got {bits}")
    if suffix not in allowed:
        raise InputError(f"cannot write {path}: {bits}-bit images end in {', '.join(allowed)}")
    return suffix


def write_image(image: Tensor, path: PathLike, *, bits: int = 8) -> None:
    """Write an image. Its values are clipped to [0, 1], and no curve is applied.

    Args:
        image: Floats (3, H, W), or (1, H, W) for gray.
        path: The file, whose suffix names the format. One that exists is replaced.
        bits: 8, or 16 for PNG and TIFF.

    >>> write_image(torch.full((3, 4, 6), 0.25), "gray.png", bits=16)
    >>> round(read_image("gray.png").mean().item(), 4)
    0.25
    """
    suffix = check_image_suffix(path, bits)
    if image.ndim != 3 or len(image) not in (1, 3) or not image.is_floating_point():
        raise InputError(
            f"an image is floating (3, H, W) or (1, H, W), got {image.dtype} {tuple(image.shape)}"
        )
    pixels = to_pixels(image, bits)
    with atomic_write(path) as scratch:
        if bits == 8:
            Image.fromarray(pixels).save(scratch, quality=95, lossless=True)
        elif suffix == ".png":
            import imagecodecs

            scratch.write_bytes(imagecodecs.png_encode(pixels))
        else:
            import tifffile

            tifffile.imwrite(
                scratch, pixels, photometric="rgb" if len(image) == 3 else "minisblack"
            )


def to_pixels(image: Tensor, bits: int = 8) -> np.ndarray:
    """Clip and round (C, H, W) to unsigned integers (H, W, 3) or (H, W)."""
    levels = image.detach().float().nan_to_num().clamp_(0, 1).mul_(2**bits - 1).round_()
    return levels.movedim(0, -1).squeeze(-1).cpu().numpy().astype(f"uint{bits}", order="C")
