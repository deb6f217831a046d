"""One cube from several files: each is a frame, or a run of frames."""

import dataclasses
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from qiscfa.errors import InputError, warn_input
from qiscfa.recordings.read.cubes import PhotonCube, frame_span
from qiscfa.recordings.read.types import Recording, Request

Reader = Callable[[Path, Request], Recording]

_NOTES = (".json", ".txt", ".md", ".log", ".ini", ".db")


def files_in(folder: Path, suffixes: Collection[str], request: Request) -> list[Path]:
    """A folder's frames, with the numbers in their names in order: 9 before 10."""
    try:
        files = [path for path in folder.iterdir() if path.is_file() and path.name[0] != "."]
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from error
    if isinstance(mask := request.flags.hot_pixels, Path):
        files = [path for path in files if path.resolve() != mask.resolve()]
    files = sorted((path for path in files if path.suffix.lower() not in _NOTES), key=_numbered)
    frames = [path for path in files if path.suffix.lower() in suffixes]
    kinds = sorted({path.suffix.lower() for path in frames})
    if not kinds:
        raise InputError(f"{folder} holds no frames: no file's name ends in {', '.join(suffixes)}")
    if len(kinds) > 1:
        raise InputError(
            f"{folder} holds {' and '.join(kinds)} files; give the cube's files in place of the "
            "folder"
        )
    if others := [path.name for path in files if path.suffix.lower() not in suffixes]:
        warn_input(f"{len(others)} of the files in {folder} were left out, such as {others[0]}")
    return frames


def _numbered(path: Path) -> list[str | int]:
    pieces = re.split(r"([0-9]+)", path.name)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def open_parts(
    name: str, paths: Sequence[Path], read: Reader, request: Request
) -> Iterator[Recording]:
    """Each file's recording, in the order given. A file stays open until the next is asked for."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"the same file is named twice among {name}")
    pages = 0
    for path in paths:
        with ExitStack() as open_files:
            request = dataclasses.replace(request, open_files=open_files)
            part = _read_part(path, read, request, pages) if paths[1:] else read(path, request)
            yield part
        pages += part.pages
    if paths[1:]:
        frame_span(name, pages, request)


def add_parts(name: str, parts: Iterator[Recording]) -> Recording:
    total, files = next(parts), 1
    for part in parts:
        total, files = _added(total, part), files + 1
    if files > 1:
        total = dataclasses.replace(total, name=name, layout=f"{files} files, {total.layout}")
    return dataclasses.replace(total, sum_pages=None)


def in_blocks(parts: Iterable[Recording], lengths: Iterable[int]) -> Iterator[Recording]:
    """The sums of consecutive runs of pages, wherever the files end. `lengths` cover all pages."""
    block, lengths = None, iter(lengths)
    for part in parts:
        assert part.sum_pages is not None and part.frames is not None
        rest = part.span
        while rest:
            if block is None:
                length = next(lengths)
            room = length - (block.pages if block else 0)
            pages, rest = rest[:room], rest[room:]
            piece = dataclasses.replace(
                part,
                # A picture's reader keeps only the first channel of gray frames.
                values=part.sum_pages(pages)[: len(part.values)],
                frames=part.frames // len(part.span) * len(pages),
                pages=len(pages),
                sum_pages=None,
            )
            block = _added(block, piece) if block else piece
            if block.pages == length:
                yield block
                block = None


def _read_part(path: Path, read: Reader, request: Request, pages_before: int) -> Recording:
    request = dataclasses.replace(request, pages_before=pages_before)
    part = read(path, request)
    if part.scaled:
        raise InputError(f"{path} is a whole picture, not a part of a cube; give one at a time")
    if part.frames is None:
        part = PhotonCube(part.name, part.values, None, axes="chw").summed(request)
    return part


def _added(total: Recording, part: Recording) -> Recording:
    shapes = total.values.shape, part.values.shape
    # A frame in color that happens to be gray has come as one channel.
    channels_fit = shapes[0][0] == shapes[1][0] or {shapes[0][0], shapes[1][0]} == {1, 3}
    if shapes[0][1:] != shapes[1][1:] or not channels_fit:
        raise InputError(
            f"{part.name} has frames of (channels, rows, columns) {shapes[1]}, but {total.name} "
            f"has {shapes[0]}"
        )
    if part.orientation != total.orientation or not _same_camera(total, part):
        raise InputError(f"{part.name} and {total.name} differ in their camera or its orientation")
    return dataclasses.replace(
        total,
        values=np.add(total.values, part.values, dtype=np.uint64),
        frames=(total.frames or 0) + (part.frames or 0),
        pages=total.pages + part.pages,
        binary=total.binary and part.binary,
    )


def _same_camera(first: Recording, second: Recording) -> bool:
    one, other = first.camera, second.camera
    if one is None or other is None:
        return one is other
    return one.is_like(other)
