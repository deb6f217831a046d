"""What a search for an atom returns."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from qiscfa.atoms.files import AtomRecord
from qiscfa.design.tilings import smallest_tile

SCORING_WINDOW = 11  # The width at which frequency selection does best on most photographs.


@dataclass(frozen=True, eq=False)
class Design:
    """The result of `design_atom` or `refine_atom`. `save_atom` stores its atom.

    Args:
        atom: The filters, float64 (3, M, N) within [0, 1], or (S, 3, M, N) from a stacked start.
        history: The search's progress: gamma_c for a design, and CPSNR in dB for a refinement,
            less any penalty for falling short of `min_chroma`.
        interrupted: Ctrl-C ended the search, and the atom is the best one until then.
        letters: For a palette of a datasheet's dyes, their names, such as "RY/YB". Give those to
            `Camera.from_datasheet`: the atom only holds their ideal filters, or without such,
            their weights clipped to [0, 1].
        mixes: For any other design under a datasheet: the atom holds shares of its curves R, G
            and B.

    >>> Design(load_atom("bayer").tile(2, 3), history=()).smallest().atom.shape
    torch.Size([3, 2, 2])
    """

    atom: Tensor
    history: tuple[float, ...]
    interrupted: bool = False
    letters: str | None = None
    mixes: bool = False

    def smallest(self) -> "Design":
        """Reduce an atom that is a smaller tile repeated.

        Returns:
            The design with the least rectangle that gives the same CFA.
        """
        if self.letters is None:
            return replace(self, atom=round_atom(smallest_tile(self.atom)))
        rows = self.letters.strip("/").split("/")
        codes = torch.tensor([list(map(ord, row)) for row in rows], device="cpu")
        height, width = smallest_tile(codes).shape
        letters = "/".join(row[:width] for row in rows[:height])
        if height == 1:  # A single row is written with a slash, as a stripe.
            letters += "/"
        return replace(self, atom=self.atom[:, :height, :width].contiguous(), letters=letters)


def as_record(design: Design, source: str = "") -> AtomRecord:
    return AtomRecord(design.atom, source, letters=design.letters, mixes=design.mixes)


def round_atom(atom: Tensor) -> Tensor:
    """Drop the solver's rounding, so that a file reads 1.0 and not 0.9999999999999998."""
    return atom.detach().round(decimals=12).clamp(0, 1) + 0.0
