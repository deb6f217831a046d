"""Photograph crops through many atoms, with the same noise for all, and measure the errors."""

import copy
import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from qiscfa.atoms.catalog import catalog
from qiscfa.atoms.checks import separates_colors
from qiscfa.camera import Camera
from qiscfa.capture.model import CaptureModel
from qiscfa.colorspace import linear_to_srgb, srgb_to_linear
from qiscfa.demosaic.base import Demosaicker
from qiscfa.demosaic.linear.frequency import FrequencyDemosaicker
from qiscfa.demosaic.linear.wiener import WienerDemosaicker
from qiscfa.demosaic.network.method import NetworkDemosaicker
from qiscfa.design.crop_sets import BORDER, CropBatch, ImageRegion, draw_crops
from qiscfa.design.dye_palette import choose_gate_again, chooses_gate
from qiscfa.design.objectives import Objective, Parametrization
from qiscfa.errors import InputError
from qiscfa.metrics.chroma import chroma_moments, slope
from qiscfa.metrics.error import mse

_MIN_ERROR = 1e-6  # Keeps a flat image from outweighing the rest.
_CROPS_AT_ONCE = 64
_SIMPLE_WINDOW = 7
_TUNING_CROPS, _TUNING_RATE, _STEPS_PER_CHECK = 8, 0.02, 25


class MeasuredObjective(Objective):
    """A datasheet's camera sees linear light, and its error is taken as displayed."""

    def __init__(
        self,
        camera: Camera,
        mixes: bool,
        random: np.random.Generator,
        min_chroma: float | None = None,
    ) -> None:
        super().__init__(camera, mixes, min_chroma)
        self.random = random
        self._first_seed = int(random.integers(2**62))

    def accepts(self, atom: Tensor) -> bool:
        if not separates_colors(atom):
            return False
        if not isinstance(method := self.camera.demosaic, Demosaicker):
            return True
        model = dataclasses.replace(self.camera.model, atom=self.filters(atom).float())
        try:
            if method.accepts(model.atom):  # Asking first spares the refusal's long message.
                method.check(model)
                return True
        except InputError:
            pass
        return False

    @torch.no_grad()
    def draw(self, sources: Sequence[ImageRegion], count: int) -> CropBatch | None:
        simple = copy.deepcopy(self.camera)
        simple.demosaic = _simple_demosaicker(simple)
        simple.mosaic.transmittance = catalog()["bayer"].atom.to(self.device, torch.float32)
        choose_gate_again(simple, simple.model.atom)

        def simple_error(pixels: Tensor) -> Tensor:
            scenes = self._scenes(pixels)
            images = simple(scenes, seed=int(self.random.integers(2**62)))
            return self._error(images, self._as_scored(simple.target(scenes))).cpu()

        return draw_crops(sources, count, simple_error, self.random)

    @torch.no_grad()
    def errors(self, atoms: Sequence[Tensor], crops: CropBatch, span: slice) -> Tensor:
        """The squared errors (atoms, n) on a span of the crops, each with its own fixed noise."""
        scenes = self._scenes(crops.pixels[span])
        targets = self._as_scored(self.camera.target(scenes))
        seeds = torch.arange(len(crops))[span] + self._first_seed
        parts = [slice(at, at + _CROPS_AT_ONCE) for at in range(0, len(scenes), _CROPS_AT_ONCE)]
        together, errors = max(1, _CROPS_AT_ONCE // len(scenes)), []
        for first in range(0, len(atoms), together):
            # The same models serve every part, so that each atom's filters are derived once.
            group = list(map(self._model, atoms[first : first + together]))
            pictures = (self._reconstructions(group, scenes[p], seeds[p]) for p in parts)
            by_part = map(self._error, pictures, (targets[p] for p in parts))
            errors.append(torch.cat(list(by_part), 1))
        return torch.cat(errors).nan_to_num(1.0).cpu()

    @torch.no_grad()
    def chroma_kept(self, atom: Tensor, crops: CropBatch) -> float:
        """The metric `chroma-kept`, over the first crops together."""
        scenes = self._scenes(crops.pixels[:_CROPS_AT_ONCE])
        seeds = torch.arange(len(scenes)) + self._first_seed
        (images,) = self._reconstructions([self._model(atom)], scenes, seeds)
        targets = self._as_scored(self.camera.target(scenes))
        product, power = chroma_moments(self._as_scored(images), targets, BORDER)
        return slope(product.mean(), power.mean()).item()

    def fine_tune(
        self, parametrization: Parametrization, crops: CropBatch, steps: int
    ) -> Iterator[Tensor | None]:
        """Take gradient steps on random crops. Yield the atom every few steps, and else None."""
        values = parametrization.values.clone().requires_grad_()
        optimizer = torch.optim.Adam([values], _TUNING_RATE)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
        for step in range(1, steps + 1):
            optimizer.zero_grad()
            with torch.enable_grad():
                loss = self._random_loss(parametrization.build(values), crops)
            if loss.requires_grad:
                loss.backward()
            if values.grad is None or not values.grad.isfinite().all():
                return
            optimizer.step()
            schedule.step()
            values.data = parametrization.project(values.detach())
            is_due = step % _STEPS_PER_CHECK == 0 or step == steps
            yield parametrization.build(values.detach().clone()) if is_due else None

    def _random_loss(self, atom: Tensor, crops: CropBatch) -> Tensor:
        scenes = self._scenes(crops.pixels[self.random.integers(len(crops), size=_TUNING_CROPS)])
        seeds = torch.from_numpy(self.random.integers(2**62, size=len(scenes)))
        images = self._reconstructions([self._model(atom)], scenes, seeds)
        errors = self._error(images, self._as_scored(self.camera.target(scenes)))
        return errors.log().mean() + self.chroma_penalty(atom)

    def _model(self, atom: Tensor) -> CaptureModel:
        model = self._exposed(self.filters(atom).float())
        if chooses_gate(self.camera):  # Several models are in use at once, each with its own gate.
            return dataclasses.replace(model, sensor=copy.deepcopy(model.sensor))
        return model

    def _reconstructions(self, models: list[CaptureModel], scenes: Tensor, seeds: Tensor) -> Tensor:
        """The pictures (models, n, 3, H, W)."""
        camera, method, pictures = self.camera, self.camera.demosaic, []
        for model in models:
            camera.mosaic.transmittance = model.atom
            choose_gate_again(camera, model.atom)
            raw = camera.sensor.estimate(camera.capture(scenes, seed=seeds))
            if type(method) is NetworkDemosaicker:
                pictures.append(model.without_hot_pixels(model.in_scene_units(raw)))
            elif isinstance(method, Demosaicker):
                pictures.append(camera.color_correction(method(raw, model)))
            else:
                pictures.append(camera.develop(raw))
        batch = torch.cat(pictures)
        if type(method) is NetworkDemosaicker:  # It runs once for all atoms.
            each = [model for model in models for _ in scenes]
            batch = camera.color_correction(method.reconstruct_each(batch, each))
        return batch.unflatten(0, (len(models), -1))

    def _scenes(self, pixels: Tensor) -> Tensor:
        pixels = pixels.to(self.device)
        return srgb_to_linear(pixels) if self.in_linear_light else pixels

    def _as_scored(self, images: Tensor) -> Tensor:
        return linear_to_srgb(images.clamp(0, 1)) if self.in_linear_light else images

    def _error(self, images: Tensor, targets: Tensor) -> Tensor:
        scored = self._as_scored(images)
        return mse(scored, targets.expand_as(scored), BORDER).double() + _MIN_ERROR


def _simple_demosaicker(camera: Camera) -> Demosaicker:
    """A small Wiener filter, unless the camera's blur is wider than the prior reaches."""
    wiener = WienerDemosaicker(_SIMPLE_WINDOW)
    try:
        wiener.check(camera.model)
    except InputError:
        return FrequencyDemosaicker()
    return wiener
