"""Which dye lies on each pixel."""

import os
import re
from typing import NamedTuple

import torch
from torch import Tensor

from qiscfa.atoms.catalog import catalog
from qiscfa.atoms.checks import check_atom, stacked
from qiscfa.atoms.letters import FILTERS, from_letters
from qiscfa.atoms.loading import AtomLike, find_atom, note_stripe
from qiscfa.errors import InputError
from qiscfa.runtime.read_only import is_dyed
from qiscfa.runtime.torch_private import has_values


class Layout(NamedTuple):
    """`shares` (K, M, N) or (S, K, M, N) of K dyes at each pixel.

    An atom that is not letters `mixes` the dyes R, G and B in the shares that are its values.
    """

    letters: str
    shares: Tensor
    mixes: bool = False


def layout_to_letters(layout: Tensor, letters: str) -> str:
    """Rows of letters from indices (M, N). A single row ends in a slash, as a stripe does.

    >>> layout_to_letters(torch.tensor([[0, 1], [1, 2]]), "RYB")
    'RY/YB'
    """
    rows = ["".join(letters[index] for index in row) for row in layout.tolist()]
    return "/".join(rows) + "/" * (len(rows) == 1)


def find_layout(atom: AtomLike | Layout, known: str, source: str) -> Layout:
    """The layout over the `known` letters. `source` names their curves in a message."""
    if isinstance(atom, Layout):
        layout = atom
    elif isinstance(atom, str) and _spells_letters(atom, known):
        note_stripe(atom)
        layout = _spelled(atom, known)
    elif isinstance(atom, str | os.PathLike):
        record = find_atom(atom)
        values = record.atom.to(torch.get_default_device(), torch.float32)
        by_value = Layout("RGB", values, True) if record.mixes else _by_value(values)
        layout = by_value if record.letters is None else _spelled(record.letters, known)
        if record.shares is not None:
            shares = torch.stack(list(record.shares.values()), -3)
            layout = Layout("".join(record.shares), shares.to(values))
    elif is_dyed(atom):
        raise InputError(
            "the atom of a datasheet's camera includes its dyes, which would be applied again; "
            "use the file from save_atom(camera, path), or edit camera.mosaic.transmittance"
        )
    else:
        layout = _by_value(check_atom(atom))
    if missing := [letter for letter in layout.letters if letter not in known]:
        name = os.fspath(atom) if isinstance(atom, str | os.PathLike) else "the atom"
        why = "mixes the curves R, G and B" if layout.mixes else f"has the letter {missing[0]}"
        raise InputError(f"{name} {why}, but {source} have no {missing[0]}, only {' '.join(known)}")
    return layout


def _spells_letters(text: str, known: str) -> bool:
    """Letters that the datasheet knows, or rows of letters with one that it lacks."""
    letters = "".join(text.upper().split())
    is_named = text.strip().lower() in catalog() or os.path.isfile(text)  # noqa: PTH113
    if is_named or not re.fullmatch("[A-Z/]+", letters):
        return False
    rows = letters.strip("/").split("/")
    return set(letters) <= {*known, "/"} or (len(rows) > 1 and len(set(map(len, rows))) == 1)


def _spelled(text: str, known: str) -> Layout:
    used = set("".join(text.upper().split())) - {"/"}
    letters = "".join(letter for letter in known if letter in used) + "".join(used - set(known))
    alone = {letter: tuple(float(letter == other) for other in letters) for letter in letters}
    return Layout(letters, from_letters(text, alone).float())


def _by_value(atom: Tensor) -> Layout:
    """Letters if every filter is one of theirs, or black. What learns is always a mix."""
    if atom.requires_grad or not has_values(atom) or ((atom != 0) & (atom != 1)).any():
        return Layout("RGB", atom, True)
    sites = stacked(atom).movedim(1, -1)
    places = {letter: (sites == sites.new_tensor(rgb)).all(-1) for letter, rgb in FILTERS.items()}
    used = {letter: where for letter, where in places.items() if where.any()}
    shares = torch.stack(list(used.values()), 1).to(atom.dtype)
    return Layout("".join(used), shares if atom.ndim == 4 else shares[0])
