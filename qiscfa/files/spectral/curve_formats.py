"""Read spectral curves from tables, MATLAB files, rawtoaces JSON and the camspec database."""

import contextlib
import dataclasses
import difflib
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qiscfa.errors import InputError
from qiscfa.files.delimited import Row, decode_text, parse_number, read_rows
from qiscfa.files.spectral.curve_columns import read_curve_table
from qiscfa.files.spectral.curve_matlab import read_matlab_curves
from qiscfa.files.spectral.curves import Curve, Curves, from_points, list_names
from qiscfa.files.storage import PathLike

_CAMSPEC_BAND = (400.0, 720.0, 10.0)  # First, last and step in nm, unless the file states others.
_STATED_BAND = re.compile(r"(\d{3}) ?(?:nm)? ?[-\u2013] ?(\d{3,4}) ?nm\W+step ([1-9]\d?) ?nm")


def read_curves(path: PathLike) -> Curves:
    """Read any number of named spectral curves, with their values as stored.

    Args:
        path: A table, a MATLAB file, rawtoaces JSON or the camspec database. After a colon may
            come a camera's name, as in "camspec_database.txt:Canon 60D", or the names of the
            curves to keep, as in "qe.csv:R,Gr,B".

    Returns:
        The curves, each with its own ascending wavelengths in nanometers.

    Example:
        >>> path = getfixture("tmp_path") / "cut.csv"
        >>> _ = path.write_text("um,IR cut\\n0.7,10\\n0.4,90\\n")
        >>> curves = read_curves(path)
        >>> curves.names, curves.fractions().sample([550]).round(3).tolist()
        (['IR cut'], [[0.5]])
    """
    file, choice = split_choice(path)
    suffix = Path(file).suffix.lower()
    if suffix == ".mat":
        curves = read_matlab_curves(file)
    elif suffix == ".json":
        camera, found = _read_rawtoaces(file)
        curves = Curves(file, tuple(found), per_watt=True)
        if choice is not None and camera and not set(choice.split(",")) <= set(curves.names):
            _choose(file, "camera", choice, [camera])
            return curves
    elif _is_camspec(rows := read_rows(file)):
        return Curves(os.fspath(path), tuple(_read_camspec(file, rows, choice)), per_watt=True)
    else:
        curves = Curves(file, tuple(read_curve_table(file)))
    if not curves.curves:
        raise InputError(f"{file} holds wavelengths but no curves")
    if choice is None:
        return curves
    chosen = [_choose(file, "curve", name, curves.names) for name in choice.split(",")]
    return dataclasses.replace(curves, curves=tuple(curves.curves[index] for index in chosen))


def split_choice(path: PathLike) -> tuple[str, str | None]:
    """The file and what follows its colon. A colon that is part of a file's name stays there."""
    text = os.fspath(path)
    with contextlib.suppress(OSError):  # Reading the file will say what is wrong with its name.
        for colon in reversed([match.start() for match in re.finditer(":", text)]):
            if Path(text[:colon]).is_file() and not Path(text).exists():
                return text[:colon], text[colon + 1 :]
    return text, None


def _choose(path: str, kind: str, wanted: str, names: Sequence[str]) -> int:
    """Where `wanted` is among `names`, whatever its letter case, spaces and punctuation."""
    key, *keys = (re.sub(r"[\W_]", "", name.lower()) for name in (wanted, *names))
    same = [index for index, name in enumerate(names) if name == wanted.strip()]
    same = same or [index for index, other in enumerate(keys) if other == key]
    if len(same) == 1:
        return same[0]
    if same:
        raise InputError(f"{path} is ambiguous: it has {len(same)} {kind}s named {wanted!r}")
    near = [other for other in keys if key and key in other] or difflib.get_close_matches(key, keys)
    hint = f"choose from {list_names(names, 30)}"
    if near:
        hint = f"did you mean {' or '.join(repr(names[keys.index(k)]) for k in near[:10])}?"
    raise InputError(f"{path} has no {kind} named {wanted!r}; {hint}")


def _is_camspec(rows: list[Row]) -> bool:
    """Its curves run along rows, in threes under a name, and it lists no wavelengths."""
    kinds = "".join("c" if _is_curve(row) else "-" for row in rows[:40])
    runs = re.findall("c+", kinds)
    return kinds.startswith("-") and "ccc" in runs and max(map(len, runs)) <= 6


def _is_curve(row: Row) -> bool:
    numbers = [value for value in map(parse_number, row.cells) if value is not None]
    return len(numbers) >= 20 and max(numbers) < 200


def _read_camspec(path: str, rows: list[Row], choice: str | None) -> list[Curve]:
    """One camera of Jiang, Liu, Gu and Süsstrunk's database: a name, then red, green and blue."""
    is_curve = [*map(_is_curve, rows), False]
    starts = [i for i in range(1, len(rows)) if is_curve[i] and not is_curve[i - 1]]
    cameras = [" ".join(rows[start - 1].cells) for start in starts]
    if choice is None and len(cameras) > 1:
        raise InputError(
            f"{path} holds {len(cameras)} cameras; name one after a colon, as in "
            f"'{path}:{cameras[0]}'. They are {list_names(cameras, 30)}"
        )
    start = starts[0 if choice is None else _choose(path, "camera", choice, cameras)]
    block = rows[start : is_curve.index(False, start)]
    if len(block) != 3:
        raise InputError(
            f"line {block[0].line} of {path} starts {len(block)} curves; a camera has three"
        )
    stated = _STATED_BAND.search(" ".join(cell for row in rows[: starts[0]] for cell in row.cells))
    first, last, step = map(float, stated.groups()) if stated else _CAMSPEC_BAND
    wavelengths = np.arange(first, last + step / 2, step)
    curves = []
    for name, (line, cells) in zip("RGB", block, strict=True):
        if len(cells) != len(wavelengths):
            raise InputError(
                f"line {line} of {path} has {len(cells)} values, but {first:g} to {last:g} nm in "
                f"steps of {step:g} takes {len(wavelengths)}"
            )
        values = [_number(f"line {line} of {path}", cell) for cell in cells]
        curves.append(from_points(path, name, wavelengths, np.array(values)))
    return curves


def _read_rawtoaces(path: str) -> tuple[str, list[Curve]]:
    """The camera's name and its curves."""
    text = decode_text(path)
    try:
        document = json.loads(text, object_pairs_hook=_without_conflicts)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error
    names, data = (_at(document, "spectral_data", part, "main") for part in ("index", "data"))
    if not (isinstance(names, list) and isinstance(data, dict) and names and data):
        raise InputError(
            f"{path} is not a rawtoaces file: it needs a list of names at "
            "spectral_data.index.main, and values by wavelength at spectral_data.data.main"
        )
    rows = []
    for wavelength, values in data.items():
        where = f"the wavelength {wavelength!r} of {path}"
        if not isinstance(values, list) or len(values) != len(names):
            raise InputError(f"{where} needs a list of {len(names)} values, one for each name")
        rows.append([_number(where, str(cell)) for cell in (wavelength, *values)])
    wavelengths, *columns = np.array(rows).T
    camera = " ".join(str(_at(document, "header", key) or "") for key in ("manufacturer", "model"))
    return camera.strip(), [
        from_points(path, str(name).strip(), wavelengths, column)
        for name, column in zip(names, columns, strict=True)
    ]


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object of JSON, whose parser would keep the last of a repeated key without a word."""
    merged = dict(pairs)
    for key, value in pairs:
        if merged[key] is not value and merged[key] != value:
            raise ValueError(f"it gives {key!r} twice")
    return merged


def _at(document: Any, *keys: str) -> Any:
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document


def _number(where: str, cell: str) -> float:
    if (value := parse_number(cell.strip())) is None:
        raise InputError(f"{where}: {cell!r} is not a number")
    return value
