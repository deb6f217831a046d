"""The files of a simulation: their names, and whether those in their place may be replaced."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from qiscfa._compat.first_release_outputs import stage_size
from qiscfa.errors import InputError
from qiscfa.evaluation.results import Candidate
from qiscfa.evaluation.simulation import has_binary_frames
from qiscfa.files.overwrite_guard import check_overwritable, has_format
from qiscfa.files.storage import FIGURE_SUFFIXES, PathLike, check_file_or_folder, read_json
from qiscfa.options.commands import SimulateOptions
from qiscfa.recordings.read.sidecars import sidecar_path


def output_paths(
    candidates: Sequence[Candidate], options: SimulateOptions, inputs: list[PathLike | None]
) -> tuple[Path, dict[str, dict[str, Path]]]:
    """The sheet, and each candidate's files by its label. All are checked before any is written."""
    out = options.out
    if check_file_or_folder(out, FIGURE_SUFFIXES, inputs):
        if options.cube:
            raise InputError(f"--cube needs a folder as --out, and {out} names a file")
        return out, {candidate.label: {} for candidate in candidates}
    sheet, stems = out / "comparison.png", _file_stems(c.cfa for c in candidates)
    check_overwritable(sheet, "comparison figure", inputs)
    methods = _file_stems(c.demosaic for c in candidates)
    return sheet, {
        c.label: _stage_paths(out / stems[c.cfa], methods[c.demosaic], c, options, inputs)
        for c in candidates
    }


def _file_stems(cfas: Iterable[str]) -> dict[str, str]:
    """A distinct, safe file name for each CFA or method, be it a label, letters or a path."""
    stems: dict[str, str] = {}
    for cfa in dict.fromkeys(cfas):
        name = Path(cfa).stem if Path(cfa).suffix[1:].isalpha() else cfa
        stem = re.sub(r"\W+", "-", name.lower()).strip("-")[:60] or "cfa"
        while stem in stems.values():
            stem += f"-{len(stems) + 1}"
        stems[cfa] = stem
    return stems


def _stage_paths(
    stem: Path,
    method: str,
    candidate: Candidate,
    options: SimulateOptions,
    inputs: list[PathLike | None],
) -> dict[str, Path]:
    """The file of each stage of one camera. Refuses if any of them is another's."""
    pictures = {"mosaic": Path(f"{stem}-mosaic.png")}
    if has_binary_frames(candidate.camera):
        pictures["frame"] = Path(f"{stem}-frame.png")
    pictures["reconstruction"] = Path(f"{stem}-{method}-reconstruction.png")
    if options.motion:
        pictures["plain_sum"] = Path(f"{stem}-{method}-plain-sum.png")
    legacy_size = stage_size(stem)
    for path in pictures.values():
        check_overwritable(path, "picture", inputs, size=legacy_size)
    if not options.cube:
        return pictures
    cube = Path(f"{stem}-cube.npy")
    check_overwritable(sidecar_path(cube), lambda path: has_format(path, "cube"), inputs)
    check_overwritable(cube, lambda path: _is_own_cube(path, legacy_size), inputs)
    return {"cube": cube, "sidecar": sidecar_path(cube), **pictures}


def _is_own_cube(path: Path, legacy_size: tuple[int, int] | None) -> bool:
    """A cube has the size that its sidecar states or, from the first release, its pictures have."""
    try:
        cube = np.lib.format.open_memmap(path, "r")
        stated = read_json(sidecar_path(path)) if sidecar_path(path).exists() else None
    except (InputError, OSError, ValueError, EOFError):
        return False
    if cube.dtype != np.uint8 or cube.ndim != 3:
        return False
    frames, height, row_bytes = cube.shape
    if isinstance(stated, dict):
        sizes = [stated.get(key) for key in ("frames", "height", "width")]
        return sizes == [frames, height, 8 * row_bytes]
    return legacy_size is not None and (row_bytes, height) == (legacy_size[0] // 8, legacy_size[1])
