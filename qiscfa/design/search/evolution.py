"""An evolutionary search that measures atoms on crops, and fine-tunes the best by gradient."""

import math
from collections.abc import Callable, Iterable, Sequence

import torch
from torch import Tensor

from qiscfa.design.crop_sets import SIDE, ImageRegion
from qiscfa.design.measured_objective import MeasuredObjective
from qiscfa.design.result import Design
from qiscfa.design.search.filter_sets import NO_START, FilterSet, FreeFilters, PaletteConstraint
from qiscfa.design.search.initial_atoms import coordinate_descent, gradient_descent
from qiscfa.design.search.mutation import Mutator
from qiscfa.design.search.successive_halving import SuccessiveHalving
from qiscfa.design.search.surrogate import Surrogate
from qiscfa.design.tilings import Shapes, signature, smallest_tile
from qiscfa.errors import InputError
from qiscfa.runtime.progress import Track

# The work at effort 1. Effort adds more to the number of atoms than to their crops.
_RUNGS = (12, 40, 128, 256)  # The crops at each rung of successive halving.
_FIRST, _SECOND, _THIRD, _LAST = range(4)
_OFFSPRING, _GENERATION_SIZE = 240, 30
_FINALISTS, _FINE_TUNED = 4, 2
_FINE_TUNING_SHARE = 1 / 3  # Of the steps, after evolution. A step costs as much as two new atoms.
_ATOMS_POWER, _CROPS_POWER = 0.75, 0.25
_TO_SECOND, _TO_THIRD = 0.2, 0.05  # The shares of a generation that reach these rungs.
_UNSCREENED = 0.25  # The share of a generation that the surrogate does not choose.
_IMMIGRANTS, _EARLY_IMMIGRANTS = 0.3, 0.8  # The share of random atoms, which have no parents.
_PROPOSED = 6  # For each atom that is measured.
_PARENTS = 8  # About this many of the best atoms have most of the children.


class Evolution:
    """One search. Its work depends on `effort` and on no clock, so a seed repeats it."""

    def __init__(
        self,
        objective: MeasuredObjective,
        limits: FilterSet,
        shapes: Shapes,
        sources: Sequence[ImageRegion],
        effort: float,
        track: Track,
    ) -> None:
        self.objective, self.limits, self.shapes, self.track = objective, limits, shapes, track
        self.random, self.breadth = objective.random, effort**_ATOMS_POWER
        # With its number added, each rung has more crops than the last at any effort.
        rungs = [rung + math.ceil(n * effort**_CROPS_POWER) for rung, n in enumerate(_RUNGS)]
        if (crops := objective.draw(sources, rungs[-1])) is None:
            raise InputError(f"no image is as large as a crop of {SIDE}x{SIDE} pixels")
        self.halving = SuccessiveHalving(objective, crops, rungs)
        self.mutator = Mutator(shapes, limits.palette, self.random)
        self.surrogate, self.history = Surrogate(objective), list[float]()
        model = objective.camera.model
        self._mirrors = _is_symmetric(model.blur) and _is_symmetric(model.crosstalk)
        self._seen: set[object] = set()

    def from_many(self, known: Sequence[Tensor], starts: int, steps: int) -> Design:
        """Start from `known` atoms, and from the closed form's optima from `starts` others."""
        return self._run(lambda: self._populate(known, starts), steps, evolves=True)

    def from_one(self, start: Tensor, steps: int) -> Design:
        """Tune the filters of `start`. With few filters, also search layouts from it."""
        is_few = isinstance(self.limits, PaletteConstraint)
        return self._run(lambda: self._begin_at(start), steps, evolves=is_few)

    def _run(self, begin: Callable[[], None], steps: int, *, evolves: bool) -> Design:
        interrupted = False
        try:
            begin()
            if not self.halving.entries:
                raise InputError(NO_START)
            if evolves:
                self._evolve()
                steps = math.ceil(_FINE_TUNING_SHARE * steps)
            self._fine_tune(steps)
        except KeyboardInterrupt:
            if self.halving.leader() is None:
                raise
            interrupted = True
        leader = self.halving.leader()
        assert leader is not None
        return Design(leader.atom, tuple(self.history or leader.scores[-1:]), interrupted)

    def _begin_at(self, start: Tensor) -> None:
        atom = self.limits.project(start)
        if isinstance(self.limits, PaletteConstraint):
            if self.limits.penalty(atom):
                atom = coordinate_descent(self.surrogate.spectral_objectives[0], self.limits, atom)
            atom = smallest_tile(atom)
            self._seen.add(signature(atom, mirrors=self._mirrors))
        if self.objective.accepts(atom):
            # It starts on the last rung, so only an atom that is better on all crops replaces it.
            self.halving.enter([atom], _LAST)
            self._record_best()

    def _populate(self, known: Sequence[Tensor], starts: int) -> None:
        for atom in self.track(known, len(known), "Measuring the catalog"):
            self._measure(self._unmeasured([atom]))
        count = math.ceil(starts * self.breadth)
        for index in self.track(range(count), count, "Searching by the predicted error"):
            spectral, atom = (
                self.surrogate.spectral_objectives[index % 2],
                self.mutator.random_atom(),
            )
            if isinstance(self.limits, PaletteConstraint) and self.limits.palette is not None:
                atom = coordinate_descent(spectral, self.limits, atom)
            else:
                atom = gradient_descent(spectral, atom)
            self._measure(self._unmeasured([atom]))
        if not self.halving.entries:
            atoms = self._unmeasured(self.mutator.random_atom() for _ in range(_OFFSPRING))
            self._measure(atoms[:_GENERATION_SIZE])

    def _evolve(self) -> None:
        total = math.ceil(_OFFSPRING * self.breadth)
        count = max(2, round(total / _GENERATION_SIZE))
        size = math.ceil(total / count)
        self._promote(2 * size)
        for generation in self.track(range(count), count, f"Generations of {size} layouts"):
            # The first quarter of the search looks mostly at new families.
            is_early = generation < count / 4
            atoms = self._generation(size, _EARLY_IMMIGRANTS if is_early else _IMMIGRANTS)
            if not atoms:  # A small tile has few layouts.
                break
            self._measure(atoms)
            self._promote(size)
        finalists = self.halving.ranked(_THIRD)[: max(2, round(_FINALISTS * self.breadth))]
        for entry in self.track(finalists, len(finalists), "Measuring the finalists"):
            self.halving.measure([entry], _LAST)

    def _generation(self, size: int, immigrants: float) -> list[Tensor]:
        def propose() -> Tensor:
            if self.random.random() < immigrants:
                return self.mutator.random_atom()
            return self.mutator.child(self._parent(leaders), self._parent(leaders))

        leaders = [
            [entry.atom for entry in self.halving.ranked(rung)] for rung in (_SECOND, _THIRD)
        ]
        # A projection onto the paper's constraints costs nearly as much as a measurement.
        is_costly = isinstance(self.limits, FreeFilters) and self.limits.constraints is not None
        atoms = self._unmeasured(propose() for _ in range(size * (2 if is_costly else _PROPOSED)))
        unscreened = math.ceil(_UNSCREENED * size)
        return (atoms[:unscreened] + self.surrogate.best_first(atoms[unscreened:]))[:size]

    def _parent(self, leaders: list[list[Tensor]]) -> Tensor:
        ranked = leaders[self.random.integers(len(leaders))]
        return ranked[(self.random.geometric(1 / _PARENTS) - 1) % len(ranked)]

    def _unmeasured(self, atoms: Iterable[Tensor]) -> list[Tensor]:
        """The atoms not measured yet, each brought within the limits and to its smallest tile."""
        unmeasured = {}
        for atom in atoms:
            atom = smallest_tile(self.limits.project(atom))
            key = signature(atom, mirrors=self._mirrors)
            is_new = key not in self._seen and key not in unmeasured
            if is_new and not self.limits.penalty(atom) and self.objective.accepts(atom):
                unmeasured[key] = atom
        return list(unmeasured.values())

    def _measure(self, atoms: list[Tensor]) -> None:
        self._seen.update(signature(atom, mirrors=self._mirrors) for atom in atoms)
        entries = self.halving.enter(atoms, _FIRST)
        self.surrogate.fit(atoms, [entry.scores[_FIRST] for entry in entries])

    def _promote(self, entered: int) -> None:
        self.halving.promote(math.ceil(_TO_SECOND * entered), _SECOND)
        self.halving.promote(math.ceil(_TO_THIRD * entered), _THIRD)
        self._record_best()

    def _fine_tune(self, steps: int) -> None:
        """A tuned atom is a new entry, so it wins only if it is better on all the crops."""
        leaders = self.halving.ranked(_LAST)[:_FINE_TUNED]
        steps = math.ceil(steps / len(leaders))
        for parametrization in (self.limits.parametrize(entry.atom) for entry in leaders):
            if parametrization is None:
                return
            checked = []
            path = self.objective.fine_tune(parametrization, self.halving.crops, steps)
            for atom in self.track(path, steps, "Fine-tuning"):
                if atom is not None and self.objective.accepts(atom):
                    checked += self.halving.enter([atom], _THIRD)
                    self._record_best()
                    if checked[-1] is self.halving.ranked(_THIRD)[0]:
                        self.halving.measure(checked[-1:], _LAST)
            self.halving.measure(checked[-1:], _LAST)

    def _record_best(self) -> None:
        self.history.append(self.halving.ranked(_THIRD)[0].scores[_THIRD])


def _is_symmetric(kernel: Tensor | None) -> bool:
    if kernel is None:
        return True
    return all(torch.allclose(kernel, kernel.flip(dim)) for dim in range(kernel.ndim)[-2:])
