"""The endings of image files: those that are read, and those that are known but are not."""

from pathlib import Path

from qiscfa.errors import InputError
from qiscfa.files.storage import PathLike

FORMAT_NAMES = "PNG, JPEG, TIFF, BMP, WebP, PPM, PGM, OpenEXR, Radiance or PFM"
WRITTEN = (".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".tif", ".tiff", ".bmp", ".webp")
READ = (*WRITTEN, ".apng", ".mpo", ".ppm", ".pgm", ".pbm", ".pnm")
HDR = (".exr", ".hdr", ".pfm")
HDF5 = (".h5", ".hdf5", ".he5", ".nc")
NAMED_ARRAYS = (".mat", ".npz", *HDF5)
ARRAYS = (".npy", *NAMED_ARRAYS)
CAMERA_RAW = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".iiq", ".kdc", ".mef"),
    *(".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2", ".srf"),
    *(".srw", ".x3f"),
)
UNREAD = (
    *(".avif", ".dcm", ".dds", ".dpx", ".fit", ".fits", ".gif", ".hdr", ".heic", ".heif"),
    *(".hif", ".j2k", ".jp2", ".jxl", ".jxr", ".pam", ".pcx", ".psd", ".qoi", ".raw"),
    *(".sgi", ".tga", ".xcf", *CAMERA_RAW),
)


def suffix_of(path: PathLike) -> str:
    return Path(path).suffix.lower()


def raw_file_error(path: PathLike) -> InputError:
    return InputError(f"{path} is a camera's raw file; `qiscfa reconstruct` makes a picture of it")
