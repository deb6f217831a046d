"""Find photographs and spectral scenes, and tell them apart."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from qiscfa.errors import InputError, by_caller, first_few, warn_input
from qiscfa.files import suffixes
from qiscfa.files.arrays import open_npy
from qiscfa.files.images import SUFFIXES, pick_images, visible_files
from qiscfa.files.spectral import envi
from qiscfa.files.spectral.band_folders import band_files, look_like_bands, named_wavelengths
from qiscfa.files.spectral.cubes import open_named_arrays, scene_shapes
from qiscfa.files.spectral.tiff_stacks import is_stack
from qiscfa.files.storage import PathLike, file_size

ARRAY_SUFFIXES = suffixes.ARRAYS
_USUAL_BANDS = 31
_BLOCK = 2**24


def is_spectral(path: Path, has_wavelengths: bool = False) -> bool:
    """Whether the path of a scene is a folder of bands, an array or an ENVI image.

    A TIFF stack is a spectral scene only if wavelengths are given.
    """
    if path.is_dir() or path.suffix.lower() in ARRAY_SUFFIXES or envi.find_header(path):
        return True
    return has_wavelengths and is_stack(path)


def check_hints_apply(scenes: Sequence[Path], band_axis: int | None, variable: str | None) -> None:
    """Refuse a flag that none of the spectral scenes can use."""
    found = {path.suffix.lower() for path in scenes}
    if variable is not None and found.isdisjoint(suffixes.NAMED_ARRAYS):
        raise InputError("--variable is for MATLAB, HDF5 and .npz files, and there are none")
    if band_axis is not None and found.isdisjoint((*ARRAY_SUFFIXES, ".tif", ".tiff")):
        raise InputError(
            "--band-axis is for MATLAB, HDF5, NumPy and TIFF files, and there are none"
        )


def needs_datasheet(path: Path) -> InputError:
    return InputError(f"{path} is a spectral scene, {only_with_datasheet()}")


def only_with_datasheet() -> str:
    return f"which only a datasheet's camera can photograph; give {_datasheet()}, such as jot"


def _datasheet() -> str:
    """`evaluate` takes finished cameras, where the other functions take the keyword."""
    python = "a datasheet (as `datasheet`, or through `Camera.from_datasheet`)"
    return by_caller(command="--datasheet", python=python)


def find_scenes(folder: PathLike, spectral: bool, has_wavelengths: bool) -> list[Path]:
    """The photographs in a folder and its subfolders and, if `spectral`, the spectral scenes.

    A folder of gray images is one scene if wavelengths are given, or stand in the files' names.
    """
    root = Path(folder)
    if root.is_file():
        return [root]
    files = visible_files(root)
    cubes = [
        path for path in files if _is_cube(path, spectral) or (has_wavelengths and is_stack(path))
    ]
    stacks = []
    for place in dict.fromkeys(path.parent for path in files if path.suffix.lower() in SUFFIXES):
        series = [path for path in band_files(place) if path not in cubes]
        is_named = named_wavelengths(series) is not None
        if spectral and (has_wavelengths or is_named):
            stacks += [place] if look_like_bands(series) else []
        elif (is_named or len(series) == _USUAL_BANDS) and look_like_bands(series):
            flags = "--wavelengths" if spectral else f"{_datasheet()} and --wavelengths"
            warn_input(
                f"the {len(series)} gray images in {place} are scored as photographs; if they are "
                f"the bands of one scene, give {flags}"
            )
    taken = {part for cube in cubes for part in scene_files(cube)}
    rest = [p for p in files if p not in taken and p.parent not in stacks]
    if spectral:
        return sorted([*cubes, *stacks, *pick_images(root, rest, needed=not (cubes or stacks))])
    images = pick_images(root, rest, needed=not cubes)
    if not images:
        raise needs_datasheet(cubes[0])
    if cubes:
        names = first_few([path.name for path in cubes], 1)
        warn_input(f"left out of {root}, as spectral scenes need {_datasheet()}: {names}")
    return images


def scene_files(path: Path) -> list[Path]:
    """The files that a scene is read from."""
    if path.is_dir():
        return band_files(path)
    if (header := envi.find_header(path)) is None:
        return [path]
    return [header, *envi.find_data(path)]


def scene_content(path: Path) -> Iterator[bytes]:
    """All that a scene's pixels depend on, in blocks for a digest."""
    for file in scene_files(path):
        size = file_size(file)
        if file != path:  # A band's name gives its place, or its wavelength.
            yield f"{file.name!a} {size}".encode()
        with file.open("rb") as stream:
            while block := stream.read(_BLOCK):
                yield block


def _is_cube(path: Path, if_damaged: bool) -> bool:
    """Tables and curves are no scenes. A damaged array may be one, to be named when it is read."""
    suffix = path.suffix.lower()
    if suffix not in ARRAY_SUFFIXES:
        return suffix == ".hdr" and envi.find_header(path) is not None
    try:
        if suffix == ".npy":
            shapes = [open_npy(path).shape]
        else:
            with open_named_arrays(path) as arrays:
                shapes = list(scene_shapes(arrays).values())
    except (InputError, OSError):
        return if_damaged
    return any(len(shape) == 3 and min(shape) > 3 for shape in shapes)
