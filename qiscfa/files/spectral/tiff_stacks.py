"""A spectral scene as one TIFF file, with a page or a sample for each band."""

import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from qiscfa.errors import InputError
from qiscfa.files.arrays import check_decoded, decoding
from qiscfa.files.calibration import Calibration
from qiscfa.files.decoders.decoded import DecodedImage, upright

_ORIENTATION, _GDAL_METADATA, _GDAL_NODATA = 274, 42112, 42113
_MIN_IS_BLACK, _RGB = 1, 2
_MAX_COLORS = 4  # RGB with alpha, or CMYK.


def is_stack(path: Path) -> bool:
    """Whether the file is a TIFF with more gray pages or samples than a photograph has."""
    if path.suffix.lower() not in (".tif", ".tiff"):
        return False
    from tifffile import TiffFile

    try:
        with decoding(path, "a TIFF file"), TiffFile(path) as file:
            return _count_bands(*_parts(file)) > _MAX_COLORS
    except InputError:  # A damaged file is named when it is read as a photograph.
        return False


def _parts(file: Any) -> tuple[Any, list[Any]]:
    """The first page, and the series or the pages that hold the bands."""
    from qiscfa.files.decoders.tiff import full_pages, series_of

    pages = full_pages(file)
    series = series_of(file, pages[0])
    is_whole = series is not None and series.size >= len(pages) * pages[0].size
    return pages[0], [series] if is_whole else pages


def _count_bands(first: Any, parts: list[Any]) -> int:
    is_color = first.photometric == _RGB and first.samplesperpixel <= _MAX_COLORS
    if is_color or first.photometric not in (_MIN_IS_BLACK, _RGB):
        return 0
    return sum(part.size for part in parts) // (first.imagelength * first.imagewidth)


def read_stack(path: Path) -> tuple[DecodedImage, Calibration]:
    """The stored numbers (H, W, bands), and what they stand for."""
    from tifffile import TiffFile

    with decoding(path, "a TIFF file"), TiffFile(path) as file:
        first, parts = _parts(file)
        if len({(part.shape, part.dtype) for part in parts}) > 1:
            raise InputError(f"the pages of {path} differ in size or depth, so they are not bands")
        check_decoded(path, math.prod((len(parts), first.dtype.itemsize, parts[0].size)), "crop it")
        rows_and_columns = [1 + parts[0].axes.index(axis) for axis in "YX"]
        stack = np.moveaxis(np.stack([part.asarray() for part in parts]), rows_and_columns, [0, 1])
        if sum(length > 1 for length in stack.shape[2:]) > 1:
            raise InputError(f"{path} holds several stacks; save each scene as a file of its own")
        stack = upright(stack.reshape(*stack.shape[:2], -1), first.tags.valueof(_ORIENTATION, 1))
        calibration = _gdal_calibration(first.tags, stack.shape[2])
        has_white = stack.dtype.kind == "u" and not calibration.rescales
        return DecodedImage(stack, 2**first.bitspersample - 1 if has_white else None), calibration


def _gdal_calibration(tags: Any, bands: int) -> Calibration:
    """GeoTIFF files state each band's scale and offset, and the value of pixels without data."""
    stated = {"scale": np.ones(bands), "offset": np.zeros(bands)}
    for item in ElementTree.fromstring(tags.valueof(_GDAL_METADATA, "<none/>")):
        if item.get("role") in stated:
            stated[item.attrib["role"]][int(item.attrib["sample"])] = float(item.text or "")
    blanks = (float(tags.valueof(_GDAL_NODATA)),) if _GDAL_NODATA in tags else ()
    calibration = Calibration(stated["scale"], stated["offset"], blanks)
    return calibration if calibration.rescales else Calibration(blanks=blanks)
