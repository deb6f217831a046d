"""Atoms written as letters, one for each pixel, such as "GR/BG"."""

import math
import re
from collections.abc import Mapping

import torch
from torch import Tensor

from qiscfa.atoms.checks import separates_colors
from qiscfa.errors import InputError

Filter = tuple[float, float, float]

FILTERS: Mapping[str, Filter] = {
    "R": (1, 0, 0),
    "G": (0, 1, 0),
    "B": (0, 0, 1),
    "C": (0, 1, 1),
    "M": (1, 0, 1),
    "Y": (1, 1, 0),
    "W": (1, 1, 1),
}


def looks_like_letters(text: str) -> bool:
    """True for filter letters alone, and for short rows of any letters with no file extension."""
    text = "".join(text.upper().split())
    if re.fullmatch(f"[{''.join(FILTERS)}/]+", text):
        return True
    mostly_filters = 2 * sum(letter in FILTERS for letter in text) > len(text.replace("/", ""))
    return mostly_filters and re.fullmatch(r"[A-Z]+(/[A-Z]+)+", text) is not None


def square_spelling(text: str) -> str | None:
    """The square tile that letters with no slash could also mean.

    >>> square_spelling("ryyb"), square_spelling("RYYB/"), square_spelling("RGB")
    ('RY/YB', None, None)
    """
    letters = "".join(text.upper().split())
    side = math.isqrt(len(letters))
    if "/" in letters or side < 2 or side**2 != len(letters):
        return None
    return "/".join(letters[start : start + side] for start in range(0, len(letters), side))


def from_letters(text: str, filters: Mapping[str, tuple[float, ...]] = FILTERS) -> Tensor:
    """Build a float64 atom from rows of letters that are separated by slashes.

    >>> from_letters("GR/BG")[0].tolist()
    [[0.0, 1.0], [0.0, 0.0]]
    """
    rows = "".join(text.upper().split()).strip("/").split("/")
    unknown = sorted(set("".join(rows)) - set(filters))
    if unknown:
        raise InputError(f"{text!r} has the letter {unknown[0]}; filters are {' '.join(filters)}")
    if not rows[0] or any(len(row) != len(rows[0]) for row in rows):
        raise InputError(f"the rows of {text!r} must all have the same number of letters")
    sites = [[filters[letter] for letter in row] for row in rows]
    return torch.tensor(sites, dtype=torch.float64).permute(2, 0, 1).contiguous()


def ideal_filters(letters: str) -> Tensor | None:
    """The atom of rows of capitals, or None if they have no ideal filters to make one."""
    if not set(letters) <= {*FILTERS, "/"}:
        return None
    atom = from_letters(letters)
    return atom if letters.strip("/") == "W" or separates_colors(atom) else None
