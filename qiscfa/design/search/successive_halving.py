"""Successive halving: every atom is measured on a few crops, and only the best on more."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from qiscfa.design.crop_sets import CropBatch
from qiscfa.design.measured_objective import MeasuredObjective


@dataclass(eq=False)
class Entry:
    """An atom, its errors on the first crops, and its CPSNR at each rung that it has reached.

    The scores are less the `penalty` for too little chroma, in decibels.
    """

    atom: Tensor
    errors: Tensor = field(default_factory=lambda: torch.empty(0, dtype=torch.float64))
    scores: list[float] = field(default_factory=list)
    penalty: float = 0.0


class SuccessiveHalving:
    """`rungs` are growing numbers of crops."""

    def __init__(
        self, objective: MeasuredObjective, crops: CropBatch, rungs: Sequence[int]
    ) -> None:
        self.objective, self.crops, self.rungs = objective, crops, rungs
        self.entries: list[Entry] = []

    def enter(self, atoms: Sequence[Tensor], rung: int = 0) -> list[Entry]:
        entries = [Entry(atom, penalty=self.objective.decibels_lost(atom)) for atom in atoms]
        self.entries += entries
        self.measure(entries, rung)
        return entries

    def measure(self, entries: Sequence[Entry], rung: int) -> None:
        """Measure the entries on all crops of this rung that they have not seen."""
        for reached in range(rung + 1):
            if not (waiting := [entry for entry in entries if len(entry.scores) == reached]):
                continue
            span = slice(self.rungs[reached - 1] if reached else 0, self.rungs[rung])
            errors = self.objective.errors([entry.atom for entry in waiting], self.crops, span)
            for entry, more in zip(waiting, errors, strict=True):
                entry.errors = torch.cat([entry.errors, more])
                entry.scores = [
                    self.crops.decibels(entry.errors[:count]).mean().item() - entry.penalty
                    for count in self.rungs[: rung + 1]
                ]

    def promote(self, count: int, rung: int) -> None:
        """Measure at this rung the best `count` entries that have reached only the one below."""
        waiting = [entry for entry in self.ranked(rung - 1) if len(entry.scores) == rung]
        self.measure(waiting[:count], rung)

    def ranked(self, rung: int) -> list[Entry]:
        """Those that have reached this rung, best first by their score there."""
        reached = [entry for entry in self.entries if len(entry.scores) > rung]
        return sorted(reached, key=lambda entry: -entry.scores[rung])

    def leader(self) -> Entry | None:
        """The best on the highest rung that any has reached."""
        measured = [entry for entry in self.entries if entry.scores]
        return max(measured, key=lambda entry: (len(entry.scores), entry.scores[-1]), default=None)
