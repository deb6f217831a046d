"""The camera that a search puts its atoms in, and the error that the closed form predicts."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from qiscfa import criteria
from qiscfa.atoms.checks import separates_colors
from qiscfa.camera import Camera
from qiscfa.capture.model import CaptureModel
from qiscfa.datasheets.dyes import mix_dye_weights
from qiscfa.design.chroma_floor import DEFAULT_SHARE, predicted_chroma, shortfall_penalty
from qiscfa.design.dye_palette import (
    baseline_weights,
    choose_gate_again,
    primary_weights,
    with_weighted_mosaic,
)

Step = tuple[float, Tensor]


class Parametrization(NamedTuple):
    """`values` to tune: `build` makes their atom, and `project` brings them within limits."""

    values: Tensor
    build: Callable[[Tensor], Tensor]
    project: Callable[[Tensor], Tensor]


class Objective:
    """For a datasheet's camera, an atom `mixes` the curves R, G and B, or else holds weights.

    An atom is penalized if it keeps less than `min_chroma` times the chroma that Bayer keeps.
    """

    def __init__(self, camera: Camera, mixes: bool = True, min_chroma: float | None = None) -> None:
        self.device, self.in_linear_light = camera.atom.device, camera.mosaic.works_in_linear_light
        self.primaries = primary_weights(camera) if mixes else None
        self.camera = with_weighted_mosaic(camera).eval().requires_grad_(False)
        if min_chroma is None:
            min_chroma = DEFAULT_SHARE if self.in_linear_light else 0.0
        self.chroma_floor = 0.0
        if min_chroma:
            bayer = self._exposed(baseline_weights(camera).to(self.device))
            self.chroma_floor = min_chroma * predicted_chroma(bayer).item()

    def chroma_penalty(self, atom: Tensor) -> Tensor:
        """What to add to the logarithm of the squared error."""
        if not self.chroma_floor:
            return torch.zeros((), dtype=torch.float64)
        kept = predicted_chroma(self._exposed(self.filters(atom)))
        return shortfall_penalty(kept, self.chroma_floor).cpu()

    @torch.no_grad()
    def decibels_lost(self, atom: Tensor) -> float:
        """The same penalty, to take from a CPSNR."""
        return 10 / math.log(10) * self.chroma_penalty(atom).item()

    def _exposed(self, weights: Tensor) -> CaptureModel:
        """The camera with these filters. Its sensor has their gate until the next call."""
        choose_gate_again(self.camera, weights)
        return dataclasses.replace(self.camera.model, atom=weights)

    def filters(self, atom: Tensor) -> Tensor:
        """The atom as the weights that `self.camera` takes."""
        if self.primaries is None:
            return atom.to(self.device)
        return mix_dye_weights(atom, self.primaries)


class ClosedFormObjective(Objective):
    """The logarithm of the mean squared error, by the demosaicker's closed form."""

    def loss(self, atom: Tensor) -> Tensor:
        choose_gate_again(self.camera, weights := self.filters(atom))
        return criteria.expected_error(weights, self.camera).log().cpu() + self.chroma_penalty(atom)

    @torch.no_grad()
    def score(self, atom: Tensor) -> float:
        value = self.loss(atom).item() if separates_colors(atom) else math.inf
        return value if math.isfinite(value) else math.inf

    def descend(self, parametrization: Parametrization, steps: int) -> Iterator[Step]:
        """Yield (score, values), by spectral projected gradient (Birgin, Martinez, Raydan 2000)."""
        values, build, project = parametrization

        def evaluate(point: Tensor) -> Step:
            point = point.detach().requires_grad_()
            loss = self.loss(build(point))
            return loss.item(), torch.autograd.grad(loss, point)[0]

        value, gradient = evaluate(values)
        recent, length = [value], 0.1 / gradient.abs().max().clamp_min(1e-12)
        for _ in range(steps):
            if not gradient.isfinite().all():
                return
            move = project(values - length * gradient) - values
            for _ in range(8):
                expected_change = (gradient * move).sum().item()
                if expected_change > -1e-8:
                    return
                value, new_gradient = evaluate(values + move)
                if value <= max(recent[-5:]) + 1e-4 * expected_change:
                    break
                move = move / 3
            else:
                return
            curvature = (move * (new_gradient - gradient)).sum()
            values, gradient = values + move, new_gradient
            longest = 1 / gradient.abs().max().clamp_min(1e-6)
            length = (move.square().sum() / curvature.clamp_min(1e-30)).minimum(20 * longest)
            recent.append(value)
            yield value, values
