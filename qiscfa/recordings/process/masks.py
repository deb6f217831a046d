"""Read a mask of bad pixels, and lay it on frames that may be cropped."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from qiscfa.errors import InputError, first_few
from qiscfa.files.arrays import decoding, open_npy
from qiscfa.files.decoders.decode import decode
from qiscfa.files.lazy_arrays import whole
from qiscfa.files.matlab_hdf5 import open_hdf5, open_matlab
from qiscfa.files.npz import open_npz
from qiscfa.files.storage import PathLike, file_size, read_bytes
from qiscfa.options.recording import FileOptions

_ARCHIVES = {".mat": open_matlab, ".h5": open_hdf5, ".hdf5": open_hdf5, ".npz": open_npz}


class Crop(NamedTuple):
    """The `rows` and `columns` that are kept of a frame of some `size`."""

    rows: slice
    columns: slice
    size: tuple[int, int]

    @classmethod
    def of(cls, files: FileOptions, size: tuple[int, int]) -> "Crop":
        kept, ranges = [], files.crop or ((None, None), (None, None))
        for (start, stop), length, axis in zip(ranges, size, ("rows", "columns"), strict=True):
            start, stop = start or 0, length if stop is None else stop
            if not start < stop <= length:
                raise InputError(
                    f"--crop keeps {axis} {start}:{stop}, which are not within the frame's "
                    f"{length} {axis}"
                )
            kept.append(slice(start, stop))
        return cls(kept[0], kept[1], size)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    def phase(self, offset: tuple[int, int] | None) -> tuple[int, int]:
        """Where the first kept pixel lies on the CFA, if the frame's first lies at `offset`."""
        row, column = offset or (0, 0)
        return row + self.rows.start, column + self.columns.start


def read_mask(source: PathLike | ndarray | Tensor, crop: Crop, frame: ndarray) -> Tensor:
    """True at the bad pixels of the crop. A mask covers either that or the `frame` (S, H, W)."""
    if isinstance(source, str | os.PathLike):
        name, mask = f"the mask {source}", _read_file(source) != 0
    else:
        name, mask = "the mask", torch.as_tensor(source).cpu().numpy() != 0
    mask = mask if mask.ndim == 2 else mask.squeeze()
    if mask.ndim != 2:
        raise InputError(f"{name} has shape {mask.shape}, but a mask has only rows and columns")
    if mask.mean() > 0.5:
        raise InputError(
            f"{name} marks {mask.mean():.0%} of the pixels, but good pixels must be 0; invert the "
            "mask, threshold it if it is a dark frame, or give --hot-pixels auto"
        )
    if mask.shape == crop.size:
        mask = mask[crop.rows, crop.columns]
    if mask.shape != crop.shape:
        raise InputError(f"{name} has {_mismatch(mask, crop, frame)}")
    return torch.from_numpy(np.array(mask))


def _read_file(source: PathLike) -> ndarray:
    """FILE:NAME is one array of a file that holds several."""
    file, _, variable = str(source).rpartition(":")
    if Path(source).exists() or Path(file).suffix.lower() not in _ARCHIVES:
        file, variable = str(source), ""
    path, suffix = Path(file), Path(file).suffix.lower()
    if suffix in _ARCHIVES:
        return _read_variable(path, variable)
    if suffix in (".csv", ".txt"):
        with decoding(path, "a table of numbers"):
            lines = read_bytes(path).decode("utf-8-sig").replace(",", " ").splitlines()
            return np.loadtxt(lines, ndmin=2)
    return open_npy(path) if suffix == ".npy" else np.asarray(decode(path).any(-1))


def _read_variable(path: Path, variable: str) -> ndarray:
    file_size(path)
    with _ARCHIVES[path.suffix.lower()](path) as arrays:
        shapes = arrays.contents().shapes
        masks = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) == 2]
        if not masks:
            raise InputError(f"{path} holds no array with only rows and columns, as a mask has")
        if variable not in masks and (variable or len(masks) > 1):
            raise InputError(
                f"name the mask in {path}, which holds {first_few(masks, 20)}, as in "
                f"--hot-pixels {path}:{masks[0]}"
            )
        return np.asarray(whole(arrays.read(variable or masks[0])[0]))


def _mismatch(mask: ndarray, crop: Crop, frame: ndarray) -> str:
    (rows, columns), (height, width) = mask.shape, crop.size
    sizes = f"{rows}x{columns} pixels, but the frames have {height}x{width}"
    if crop.shape != crop.size:
        sizes += f" and their crop has {crop.shape[0]}x{crop.shape[1]}"
    if (columns, rows) in (crop.size, crop.shape):
        return f"{sizes}; the mask must lie as the frames do after any --turn"
    if rows > height or columns > width:
        return f"{sizes}; cut the mask to the part of the sensor that was recorded"
    top, left = _best_place(mask, frame)
    return (
        f"{sizes}; it covers their brightest pixels with --crop {top}:{top + rows},"
        f"{left}:{left + columns}"
    )


def _best_place(mask: ndarray, frame: ndarray) -> tuple[int, int]:
    """The corner at which the mask's marks stand out most from the pixels around them."""
    from scipy.signal import correlate

    values = np.nan_to_num(frame.sum(0, np.float64), posinf=0, neginf=0)
    contrast = correlate(values, mask - mask.mean(), "valid", "fft")
    top, left = np.unravel_index(contrast.argmax(), contrast.shape)
    return int(top), int(left)
