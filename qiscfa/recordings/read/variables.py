"""Which of the arrays in a MATLAB, HDF5 or .npz file is the recording.

A dark-count map or a mask often lies beside the frames. It must never be taken for them just
because they are stored in a way that is harder to read.
"""

import math
import re
from pathlib import Path

from qiscfa.errors import InputError, first_few, warn_input
from qiscfa.files.matlab_hdf5 import Contents, Shapes, choose_array

_MAX_SETTING = 64  # An array of no more values is taken for a setting, such as a color matrix.
_STRUCT_INDEX = re.compile(r"\(\d+\)(?=/[^({]*$)")  # The (2) in runs(2)/frame.


def choose_recording(
    path: Path, listed: Shapes, contents: Contents, wanted: str | None
) -> tuple[str, list[str] | None]:
    """The recording's name, and the names of its frames if each is an array of its own.

    The `listed` arrays are those that stand outside any cell array.
    """
    series = _frame_series(contents)
    shapes = contents.shapes | {
        name: (*contents.shapes[frames[0]], len(frames)) for name, frames in series.items()
    }
    in_series = {frame for frames in series.values() for frame in frames}
    sizes = {name: math.prod(shape) for name, shape in shapes.items() if name not in in_series}
    images = [name for name in sizes if _has_rows_and_columns(shapes[name])]
    if wanted is not None:
        name = choose_array(path, shapes, images, wanted)
        return name, series.get(name)
    outer = [name for name in images if name in listed]
    inner = [name for name in images if name not in listed]
    is_clear = len(outer) == 1 and sizes[outer[0]] > sum(sizes[name] for name in inner)
    name = choose_array(path, shapes, outer if is_clear else inner + outer, None)
    # Frames may also be one long list, or lie in something that cannot be read.
    rivals = [other for other, size in contents.unread.items() if size > 1]
    rivals += [other for other in sizes if other not in images and sizes[other] > sizes[name]]
    if rivals and len(shapes[name]) == 2:
        raise InputError(
            f"{path} holds {rivals[0]}, which cannot be read as frames, beside the single picture "
            f"{name}. If {name} is the recording, give --variable {name}; otherwise save the "
            "frames as one array with axes for time, rows and columns"
        )
    if others := [other for other in images if other != name and sizes[other] > _MAX_SETTING]:
        warn_input(
            f"{name} in {path} was read as the recording; to read {first_few(others, 5)} instead, "
            "give its name as --variable"
        )
    return name, series.get(name)


def _has_rows_and_columns(shape: tuple[int, ...]) -> bool:
    return len(shape) > 2 or sum(length > 1 for length in shape) == 2


def _frame_series(contents: Contents) -> dict[str, list[str]]:
    """The cell arrays, and the fields of struct arrays, whose members are pictures of one shape."""
    groups = dict(contents.cells)
    for name in contents.shapes:
        if (field := _STRUCT_INDEX.sub("", name)) != name:
            groups.setdefault(field, []).append(name)
    series = {}
    for name, members in groups.items():
        shape, *others = {contents.shapes.get(member, ()) for member in members} or {()}
        if len(members) > 1 and not others and _has_rows_and_columns(shape):
            series[name] = members
    return series
