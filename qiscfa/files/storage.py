"""Whole-or-nothing file writes, and the version stamp that every stored format carries."""

import contextlib
import json
import math
import os
import re
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from qiscfa.errors import InputError, warn_input

PathLike = str | os.PathLike[str]

FIGURE_SUFFIXES = (".png", ".jpg", ".svg", ".pdf")
# Nobody means a new folder by these. Other dots, as in gain0.5 or run.v2, are part of a name.
_FILE_SUFFIXES = (
    *(*FIGURE_SUFFIXES, ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".gif"),
    *(".html", ".htm", ".json", ".csv", ".tsv", ".txt", ".md", ".tex", ".xlsx", ".zip"),
    *(".npy", ".npz", ".mat", ".safetensors", ".pt", ".pth", ".ckpt", ".onnx"),
    *(".latex", ".markdown", ".rst", ".typ", ".docx", ".pptx", ".xls", ".ods", ".parquet"),
    *(".eps", ".ps", ".pgf", ".tikz", ".emf", ".svgz", ".exr", ".pfm", ".ppm", ".pgm", ".dng"),
    *(".jsonl", ".yaml", ".yml", ".toml", ".xml", ".h5", ".hdf5", ".pkl", ".ipynb", ".py"),
)


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex[:12]}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def check_writable(
    path: PathLike, *, folder: bool = False, keep: Iterable[PathLike | None] = ()
) -> None:
    """Refuse, before long work, an output that could not be written afterwards."""
    target = Path(path)
    if any(source and _is_same_file(target, Path(source)) for source in keep):
        raise InputError(f"cannot write {target}: it is an input")
    if target.exists() and target.is_dir() != folder:
        raise InputError(f"cannot write {target}: it is {'not ' if folder else ''}a folder")
    if folder and names_a_file(target, _FILE_SUFFIXES):
        raise InputError(
            f"cannot write {target}: it is named like a file, and this output is a folder; "
            f"give {target.with_suffix('')}"
        )
    if folder and not target.exists() and re.fullmatch(r"\.[A-Za-z]{2,4}", target.suffix):
        warn_input(f"{target} becomes a folder, since qiscfa writes no {target.suffix} file here")
    start = target.absolute() if folder else target.absolute().parent
    nearest = next(place for place in (start, *start.parents) if place.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write {target}: {nearest} is not a writable folder")


def check_file_or_folder(
    path: Path, suffixes: Collection[str], keep: Iterable[PathLike | None]
) -> bool:
    """Check an output that is one file if it has one of `suffixes`, and say whether it is."""
    is_file = names_a_file(path, suffixes)
    if not is_file and names_a_file(path, _FILE_SUFFIXES):
        raise InputError(
            f"cannot write {path}: it is named like a file, but of another kind; give a folder, "
            f"or a name that ends in one of {', '.join(suffixes)}"
        )
    check_writable(path, folder=not is_file, keep=keep if is_file else ())
    return is_file


def names_a_file(path: Path, suffixes: Iterable[str]) -> bool:
    """Whether an output that may be a file or a folder is meant as a file."""
    return path.suffix.lower() in suffixes and not path.is_dir()


def _is_same_file(one: Path, other: Path) -> bool:
    """Also under another spelling, on a file system that ignores case."""
    with contextlib.suppress(OSError):
        return one.samefile(other)
    return one.resolve() == other.resolve()


def write_bytes(path: PathLike, content: bytes) -> None:
    with atomic_write(path) as scratch:
        scratch.write_bytes(content)


def read_bytes(path: PathLike, most: float = math.inf) -> bytes:
    if file_size(path) > most:
        raise InputError(f"{path} is over the limit of {most:,} bytes for such a file")
    return Path(path).read_bytes()


def file_size(path: PathLike) -> int:
    """Refuses a file that cannot be read or is empty."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if not size:
        raise InputError(f"{path} is empty")
    return size


def read_json(path: PathLike) -> Any:
    content = read_bytes(path)
    try:
        try:
            return json.loads(content)
        except UnicodeDecodeError:
            # Only free text can hold such bytes, so a legacy code page cannot alter a number.
            return json.loads(content.decode("utf-8", errors="replace"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error


def check_format(path: PathLike, header: object, kind: str, newest: int) -> int:
    """Return the version in a file's header, refusing other kinds of file and later versions."""
    if not isinstance(header, Mapping) or header.get("format") != f"qiscfa-{kind}":
        raise InputError(f'{path} is not a qiscfa {kind} file: it lacks "format": "qiscfa-{kind}"')
    version = str(header.get("version")).removesuffix(".0")
    if not version.isdecimal() or int(version) < 1:
        raise InputError(f"{path} has no valid format version: got {header.get('version')!r}")
    if int(version) > newest:
        raise InputError(
            f"{path} has {kind} format version {version}, and this qiscfa reads up to "
            f"version {newest}; upgrade qiscfa"
        )
    return int(version)


def decisive_settings(settings: Any) -> Any:
    """Without the expected saturation, which decides nothing and has varied between releases."""
    if not isinstance(settings, Mapping):
        return settings
    return {key: decisive_settings(value) for key, value in settings.items() if key != "saturated"}


def check_same_settings(
    folder: PathLike, stored: Mapping[str, Any], wanted: Mapping[str, Any]
) -> None:
    """Refuse to continue a run under other settings."""
    stored, wanted = decisive_settings(stored), decisive_settings(json.loads(json.dumps(wanted)))
    if changed := [key for key in {**stored, **wanted} if stored.get(key) != wanted.get(key)]:
        key = min(changed, key=lambda key: stored.get(key) is None)  # First what the run was given.
        there, here = ("not set" if s.get(key) is None else s[key] for s in (stored, wanted))
        raise InputError(
            f"{folder} holds a run with other settings: {key} is {there} there and {here} here; "
            "to continue it, repeat its settings, or else use another folder"
        )
