"""Write cubes and mosaics as other programs do, and read the counts back."""

import json

import h5py
import numpy as np
import scipy.io
import tifffile
from PIL import Image

from qiscfa.options.recording import FileOptions
from qiscfa.recordings.read.registry import read_recording
from qiscfa.recordings.read.types import Request


def read(source, frames=None, top=1, layers=1, **flags):
    return read_recording(source, Request(FileOptions(**flags), top, frames, layers))


def scene_frames(length=40, height=24, width=32):
    """Binary frames (T, H, W) of a still scene that changes along its rows and its columns."""
    chance = np.linspace(0.05, 0.45, height)[:, None] + np.linspace(0, 0.4, width)
    return np.random.default_rng(0).random((length, height, width)) < chance


def _npy(stem, array):
    np.save(stem.with_suffix(".npy"), array)
    return stem.with_suffix(".npy")


def _npz(stem, array, save=np.savez):
    save(stem.with_suffix(".npz"), cube=array, rate=1e5)
    return stem.with_suffix(".npz")


def _matlab(stem, array):
    scipy.io.savemat(stem.with_suffix(".mat"), {"cube": array, "by": "me"}, do_compression=True)
    return stem.with_suffix(".mat")


def _matlab_73(stem, array):
    """HDF5 after a header of 512 bytes, with the axes reversed and booleans as bytes."""
    path, is_logical = stem.with_suffix(".mat"), array.dtype == bool
    with h5py.File(path, "w", userblock_size=512) as file:
        file["cube"] = array.T.astype(np.uint8) if is_logical else array.T
        file["cube"].attrs["MATLAB_class"] = np.bytes_("logical" if is_logical else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def _hdf5(stem, array, chunked=False):
    chunks = {"chunks": tuple(min(3, n) for n in array.shape), "compression": "gzip"}
    with h5py.File(stem.with_suffix(".h5"), "w") as file:
        file.create_dataset("run/cube", data=array, **(chunks if chunked else {}))
    return stem.with_suffix(".h5")


ARRAY_WRITERS = {
    "npy": _npy,
    "npy by columns": lambda stem, array: _npy(stem, np.asfortranarray(array)),
    "npz": _npz,
    "npz by columns": lambda stem, array: _npz(stem, np.asfortranarray(array), np.savez_compressed),
    "matlab": _matlab,
    "matlab 7.3": _matlab_73,
    "hdf5": _hdf5,
    "hdf5 in chunks": lambda stem, array: _hdf5(stem, array, chunked=True),
}


def write_tiff(stem, pages, **options):
    tifffile.imwrite(stem.with_suffix(".tif"), pages, photometric="minisblack", **options)
    return stem.with_suffix(".tif")


def _tiff_by_page(stem, pages):
    with tifffile.TiffWriter(stem.with_suffix(".tif")) as file:
        for page in pages:
            file.write(page, photometric="minisblack")
    return stem.with_suffix(".tif")


def write_pgm(stem, pages, white=None):
    white = white or (1 if pages.dtype == bool else np.iinfo(pages.dtype).max)
    header = f"P5\n# a comment\n{pages.shape[2]} {pages.shape[1]}\n{white}\n".encode()
    stored = pages.astype("u1" if white < 256 else ">u2")
    stem.with_suffix(".pgm").write_bytes(b"".join(header + page.tobytes() for page in stored))
    return stem.with_suffix(".pgm")


def write_animation(stem, pages):
    first, *others = map(Image.fromarray, pages)
    first.save(stem.with_suffix(".png"), save_all=True, append_images=others, duration=10)
    return stem.with_suffix(".png")


def write_folder(stem, pages):
    stem.mkdir()
    for number, page in enumerate(pages):
        Image.fromarray(page).save(stem / f"frame{number}.png")
    return stem


def as_bytes(pages):
    """Older releases of tifffile cannot compress pages of one bit."""
    return pages.astype(np.uint8) if pages.dtype == bool else pages


PAGE_WRITERS = {
    "tiff": write_tiff,
    "tiff, big-endian": lambda stem, pages: write_tiff(stem, pages, byteorder=">"),
    "tiff, compressed": lambda stem, pages: write_tiff(stem, as_bytes(pages), compression="zlib"),
    "tiff, page by page": _tiff_by_page,
    "pgm": write_pgm,
    "folder": write_folder,
}


def write_visionsim(folder, frames, packed_axis, per_file):
    """Frames (T, H, W, C) in visionsim's present layout."""
    folder.mkdir(exist_ok=True)
    entries = []
    for number, start in enumerate(range(0, len(frames), per_file)):
        part, name = frames[start : start + per_file], f"{number:04}.npy"
        np.save(folder / name, part if packed_axis is None else np.packbits(part, packed_axis))
        entry = {"file_path": name, "bitpack_dim": packed_axis}
        entries += [entry | {"offset": offset} for offset in range(len(part))]
    sizes = dict(zip("hwc", frames.shape[1:], strict=True))
    (folder / "transforms.json").write_text(json.dumps(sizes | {"frames": entries}))
    return folder
