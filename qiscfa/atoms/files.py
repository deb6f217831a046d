"""The atom file: versioned JSON that a person can read and edit."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from qiscfa.atoms.checks import check_atom, check_transmittance
from qiscfa.atoms.letters import ideal_filters
from qiscfa.errors import InputError, warn_input
from qiscfa.files.overwrite_guard import has_format, read_head
from qiscfa.files.storage import PathLike, check_format, read_json, write_bytes
from qiscfa.runtime.read_only import is_dyed

# Version 2 adds "letters" and "mixes", and version 3 "shares". A file has the lowest that serves.
FORMAT_VERSION = 3
SAVE_THE_STATE = (
    "use torch.save(camera.state_dict(), path), and load_state_dict on a camera built alike"
)


@dataclass(frozen=True)
class AtomRecord:
    """An atom, where it comes from, and the luma/chroma basis that its authors used, if any.

    Under a datasheet, `letters` name its dyes, or it `mixes` the curves R, G and B whatever its
    values. With neither, it is letters if all its filters are. A mix of other dyes has `shares`,
    (M, N) or (S, M, N) for each dye's letter, and its `atom` only stands in for them.
    """

    atom: Tensor
    source: str
    basis: tuple[tuple[int, int, int], ...] | None = None
    letters: str | None = None
    mixes: bool = False
    shares: Mapping[str, Tensor] | None = None


def save_atom(
    atom: Tensor | nn.Module,
    path: PathLike,
    *,
    source: str = "",
    letters: str | None = None,
    mixes: bool = False,
) -> None:
    """Write an atom, or the CFA of a camera, as JSON at full precision.

    A camera that is built from the file, with the same other arguments, has the same filters. A
    warning names anything else that the camera learns, such as its gain. Learned dye curves are
    refused. The camera's `state_dict()` holds all of those.

    Args:
        atom: Transmittances (3, M, N) or (S, 3, M, N), within [0, 1]. Or a `Camera`, a `Mosaic`,
            or a module that holds one camera, as `DistributedDataParallel` and `torch.compile` do.
            Under a datasheet, give the camera, since `camera.atom` includes the dyes.
        path: The file. One that exists is replaced.
        source: A note on where the atom comes from.
        letters: The datasheet's dye at each pixel, such as "RY/YB", as in `Design.letters`. The
            atom is then what serves without a datasheet: their ideal filters, if they have some.
        mixes: Under a datasheet, the values are shares of its curves R, G and B, even if all of
            them are 0 or 1.

    >>> save_atom(condat_atom(), "mine.json", source="Condat's formula")
    >>> load_atom("mine.json").equal(condat_atom())
    True
    >>> save_atom(Camera.from_datasheet("RY/YB", "jot", learnable=True), "dyed.json")
    """
    if isinstance(atom, nn.Module):
        if letters is not None or mixes:
            raise InputError("letters and mixes are for a tensor; a camera knows its own")
        record = _record_of(atom)
    elif is_dyed(atom):
        raise InputError(
            "the atom of a datasheet's camera includes its dyes, which loading would apply again; "
            "save the camera itself: save_atom(camera, path)"
        )
    else:
        record = AtomRecord(atom, source, letters=_check_letters(letters), mixes=mixes)
    write_bytes(path, _as_json(record, source).encode())


def _record_of(module: nn.Module) -> AtomRecord:
    """The record of the one camera or mosaic in a module, however deep it is wrapped."""

    def owners(module: nn.Module) -> set[Any]:
        if hasattr(type(module), "_atom_record"):
            return {module}
        return {owner for child in module.children() for owner in owners(child)}

    if len(found := owners(module)) != 1:
        raise InputError(f"this {type(module).__name__} holds {len(found)} cameras; give one")
    record: AtomRecord = found.pop()._atom_record()
    return record


def _as_json(record: AtomRecord, source: str) -> str:
    atom = check_atom(record.atom).detach().cpu().clamp(0, 1)
    _check_dyes(atom, record.letters, record.mixes)
    filters = _short_decimals(atom.movedim(-3, -1))
    if atom.ndim == 3:
        body = '"rows": ' + _format_rows(filters, "  ")
    else:
        blocks = ",\n    ".join(_format_rows(rows, "    ") for rows in filters)
        body = f'"layers": [\n    {blocks}\n  ]'
    shares = {dye: _short_decimals(grid) for dye, grid in (record.shares or {}).items()}
    keys = {"letters": record.letters, "mixes": record.mixes, "shares": shares}
    dyes = {key: value for key, value in keys.items() if value}
    version = 3 if shares else 2 if dyes else 1
    header = {"format": "qiscfa-atom", "version": version, "source": source, **dyes}
    fields = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in header.items())
    return f"{{\n{fields}  {body}\n}}\n"


def _short_decimals(values: Tensor) -> list[Any]:
    """Nested lists of the shortest decimals that give these values: 0.1, not 0.10000000149."""
    if values.dtype != torch.float64:
        short = [float(np.format_float_scientific(v)) for v in values.float().flatten().numpy()]
        values = torch.tensor(short, dtype=torch.float64).reshape(values.shape)
    return values.tolist()


def _format_rows(rows: list[list[list[float]]], indent: str) -> str:
    lines = ",\n".join(f"{indent}  {json.dumps(row)}" for row in rows)
    return f"[\n{lines}\n{indent}]"


def read_json_atom(path: PathLike) -> AtomRecord:
    content = read_json(path)
    check_format(path, content, "atom", FORMAT_VERSION)
    has_filters = "rows" in content or "layers" in content or content.get("letters") is None
    atom = _read_filters(path, content) if has_filters else None
    try:
        return with_dyes(atom, str(content.get("source") or path), content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def is_atom_by(path: Path, *commands: str) -> bool:
    """Whether this is an atom file that one of these commands wrote."""
    sources = (f'"source": "qiscfa {command}'.encode() for command in commands)
    return has_format(path, "atom") and any(source in read_head(path) for source in sources)


def with_dyes(atom: Tensor | None, source: str, content: dict[str, Any]) -> AtomRecord:
    """The record of an atom, with the "letters" or "mixes" of a file's `content`."""
    letters, mixes = _check_letters(content.get("letters")), content.get("mixes", False)
    atom = ideal_filters(letters or "?") if atom is None else atom
    if atom is None:
        raise InputError(f'{letters} has no ideal filters that span color, so it needs "rows" too')
    _check_dyes(atom, letters, mixes)
    shares = _read_shares(content["shares"], atom) if "shares" in content else None
    if shares and (letters or mixes):
        raise InputError('an atom with "shares" has neither "letters" nor "mixes"')
    return AtomRecord(atom, source, letters=letters, mixes=mixes, shares=shares)


def _read_shares(given: object, atom: Tensor) -> dict[str, Tensor]:
    if not isinstance(given, dict) or not all(re.fullmatch("[A-Z]", key) for key in given):
        raise InputError('"shares" must give a grid of numbers for each dye\'s capital letter')
    shares = check_transmittance(list(given.values()), '"shares"')
    if shares.shape[1:] != atom.select(-3, 0).shape:
        raise InputError('"shares" must have a number for each filter of the atom')
    return dict(zip(given, shares, strict=True))


def note_stand_ins(record: AtomRecord, name: PathLike) -> None:
    """Warn that a record of measured dyes gets ideal filters where there is no datasheet."""
    if record.shares is not None:
        warn_input(
            f"{name} mixes a datasheet's dyes, {' '.join(record.shares)}; without a datasheet, "
            "its rows stand in for them"
        )
    elif record.letters is not None and ideal_filters(record.letters) is None:
        warn_input(
            f"{name} names a datasheet's dyes, {record.letters}, which have no ideal filters; "
            "without a datasheet, its rows stand in for them"
        )


def _check_letters(letters: object) -> str | None:
    if letters is None:
        return None
    text = "".join(letters.upper().split()) if isinstance(letters, str) else ""
    rows = text.strip("/").split("/")
    if not re.fullmatch("[A-Z/]+", text) or len(set(map(len, rows))) > 1 or not rows[0]:
        raise InputError(f'"letters" must be rows of equal length, such as RY/YB, got {letters!r}')
    return "/".join(rows) + "/" * (len(rows) == 1)


def _check_dyes(atom: Tensor, letters: str | None, mixes: object) -> None:
    if not isinstance(mixes, bool):
        raise InputError(f'"mixes" must be true or false, got {mixes!r}')
    if letters is None:
        return
    if mixes:
        raise InputError('an atom has "letters" or "mixes" the curves, not both')
    rows, ideal = letters.strip("/").split("/"), ideal_filters(letters)
    fits = atom.shape == (3, len(rows), len(rows[0]))
    if not fits or (ideal is not None and not atom.double().equal(ideal.to(atom.device))):
        raise InputError(f"the letters {letters} contradict the atom's rows of filters")


def _read_filters(path: PathLike, content: dict[str, Any]) -> Tensor:
    if ("rows" in content) == ("layers" in content):
        raise InputError(f'{path} must have either "rows" or, for a stacked sensor, "layers"')
    key, dimensions = ("rows", 3) if "rows" in content else ("layers", 4)
    try:
        sites = torch.tensor(content[key], dtype=torch.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f'"{key}" in {path} is not a rectangular array of numbers') from error
    if sites.ndim != dimensions or sites.shape[-1] != 3:
        raise InputError(f'"{key}" in {path} must hold rows of [red, green, blue] filters')
    return check_atom(sites.movedim(-1, -3).contiguous(), f"the atom in {path}")
