"""An atom's record under a datasheet: its dyes by name, and what they amount to."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable

import torch
from torch import Tensor

from qiscfa.atoms.checks import check_atom
from qiscfa.atoms.files import AtomRecord
from qiscfa.atoms.letters import from_letters, ideal_filters
from qiscfa.atoms.loading import AtomLike, find_atom
from qiscfa.datasheets.dyes import DyedMosaic, Dyes, mix_dye_weights
from qiscfa.datasheets.layouts import layout_to_letters as layout_to_letters
from qiscfa.errors import InputError, warn_input

MIXED = "mixed from the curves R, G and B"


def note_mixed(names: Iterable[str]) -> None:
    """Say which CFAs mix the curves, if any do."""
    if mixed := list(dict.fromkeys(names)):
        warn_input(
            f"CFAs that are defined by transmittances, not by the letters of dyes, get filters "
            f"{MIXED}: {', '.join(mixed)}"
        )


def dyed_record(atom: AtomLike, dyes: Dyes) -> AtomRecord:
    """The record of an atom that these dyes can make. It has `letters`, or `mixes`, or neither."""
    mosaic = DyedMosaic(atom, dyes)
    if not isinstance(atom, str | os.PathLike):
        return AtomRecord(check_atom(atom).detach().cpu(), "a tensor", mixes=mosaic.mixes)
    with contextlib.suppress(InputError):  # Only letters without an ideal filter fail here.
        return dataclasses.replace(find_atom(atom), mixes=mosaic.mixes)
    return lettered_record(layout_to_letters(mosaic.transmittance.argmax(0), mosaic.letters), dyes)


def lettered_record(letters: str, dyes: Dyes) -> AtomRecord:
    """Its atom is the letters' ideal filters if they have some, or else the dyes', clipped."""
    atom = ideal_filters(letters)
    if atom is None:
        atom = _spelled_weights(letters, dyes).clamp(0, 1).round(decimals=4)
    return AtomRecord(atom, "letters", letters=letters)


def record_weights(record: AtomRecord, dyes: Dyes) -> Tensor:
    """What each filter takes from linear sRGB: float64 on the CPU, in the atom's shape."""
    if record.letters is not None:
        return _spelled_weights(record.letters, dyes)
    if record.shares is not None:
        letters, shares = "".join(record.shares), torch.stack(list(record.shares.values()), -3)
    else:
        letters, shares = ("RGB", record.atom) if record.mixes else dyes.layout(record.atom)[:2]
    return mix_dye_weights(shares, dyes.weights(letters).detach().cpu())


def check_primaries(dyes: Dyes) -> None:
    if not set("RGB") <= set(dyes.letters):
        raise InputError(
            f"free filters are {MIXED}, and this datasheet has only {' '.join(dyes.letters)}; "
            f"design or refine over them with --palette {dyes.letters}"
        )


def as_mix(record: AtomRecord, dyes: Dyes) -> Tensor:
    """The shares of the curves R, G and B that come nearest to each of the atom's filters."""
    check_primaries(dyes)
    if record.mixes:
        return record.atom.double()
    unmix = torch.linalg.pinv(dyes.weights("RGB").detach().cpu())
    return mix_dye_weights(record_weights(record, dyes), unmix).round(decimals=9).clamp(0, 1)


def _spelled_weights(letters: str, dyes: Dyes) -> Tensor:
    used = "".join(sorted(set(letters) - {"/"}))
    return from_letters(letters, dict(zip(used, dyes.weights(used).tolist(), strict=True)))
