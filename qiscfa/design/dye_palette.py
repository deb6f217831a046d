"""Design for a datasheet's camera, whose filters are its dyes or mixes of its R, G and B."""

import contextlib
import copy
import dataclasses
import math
import warnings
from collections.abc import Callable, Sequence
from typing import cast

import torch
from torch import Tensor

from qiscfa.atoms.catalog import catalog, published
from qiscfa.atoms.checks import separates_colors, site_filters
from qiscfa.atoms.files import AtomRecord
from qiscfa.atoms.loading import AtomLike, as_atom
from qiscfa.camera import Camera
from qiscfa.capture.gating import shorten_gate
from qiscfa.capture.mosaic import WeightedMosaic
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.colorspace import linear_to_srgb, srgb_to_linear
from qiscfa.datasheets.atoms import (
    as_mix,
    check_primaries,
    dyed_record,
    layout_to_letters,
    lettered_record,
    record_weights,
)
from qiscfa.datasheets.dyes import DyedMosaic, Dyes
from qiscfa.design.crop_sets import split_images
from qiscfa.design.result import Design
from qiscfa.errors import InputError, InputWarning
from qiscfa.files.images import sample_images
from qiscfa.metrics.error import cpsnr
from qiscfa.presets import Settings


def _dyes_of(camera: Camera) -> Dyes | None:
    return camera.mosaic.dyes if isinstance(camera.mosaic, DyedMosaic) else None


def check_mixable(camera: Camera) -> bool:
    """Whether free filters mix a datasheet's curves. Refuses one that lacks R, G or B."""
    if (dyes := _dyes_of(camera)) is not None:
        check_primaries(dyes)
    return dyes is not None


def lacks_primaries(camera: Camera) -> bool:
    return (dyes := _dyes_of(camera)) is not None and not set("RGB") <= set(dyes.letters)


def primary_weights(camera: Camera) -> Tensor | None:
    """What the curves R, G and B take from linear sRGB, (3, 3). None for ideal primaries."""
    return None if (dyes := _dyes_of(camera)) is None else dyes.weights("RGB").detach()


def rgb_weights(record: AtomRecord, camera: Camera) -> Tensor:
    return record.atom if (dyes := _dyes_of(camera)) is None else record_weights(record, dyes)


def published_weights(camera: Camera) -> dict[str, Tensor]:
    """The published atoms. Under a datasheet, the weights of those that its curves could make."""
    if (dyes := _dyes_of(camera)) is None:
        return {name: catalog()[name].atom for name in published()}
    atoms = {}
    for name in published():
        with contextlib.suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # Impossible mixes are left out below.
            record = dyed_record(name, dyes)
            if not (record.mixes and dyes.is_impossible(record.atom)):
                atoms[name] = record_weights(record, dyes)
    return atoms


def baseline_weights(camera: Camera) -> Tensor:
    """Bayer's. If a datasheet's curves cannot make Bayer, those of a stripe of all its dyes."""
    if (dyes := _dyes_of(camera)) is not None and lacks_primaries(camera):
        return dyes.weights(dyes.letters).detach().T[:, None]
    return rgb_weights(catalog()["bayer"], camera)


def chooses_gate(camera: Camera) -> bool:
    return getattr(camera.sensor, "_longest_duties", None) is not None


def choose_gate_again(camera: Camera, weights: Tensor) -> None:
    """If the camera's exposure is automatic, give it the gate that suits these filters."""
    if chooses_gate(camera):
        white = dataclasses.replace(camera.model, atom=weights.detach()).response().sum(1)
        shorten_gate(cast(PhotonSensor, camera.sensor), white)


def find_dye_palette(palette: str | Tensor | None, camera: Camera) -> "DyePalette | None":
    """The dyes that a palette's letters name, if the camera has dyes."""
    dyes = _dyes_of(camera)
    return DyePalette(palette, dyes) if dyes is not None and isinstance(palette, str) else None


def free_start(start: AtomLike, camera: Camera) -> Tensor:
    """A start for free filters: ideal ones, or shares of the curves R, G and B."""
    dyes = _dyes_of(camera)
    return as_atom(start, torch.float64) if dyes is None else as_mix(dyed_record(start, dyes), dyes)


def with_weighted_mosaic(camera: Camera) -> Camera:
    """A copy of the camera whose atoms are any weights on the scene, as a datasheet's dyes are."""
    weighted = copy.deepcopy(camera)
    weighted.mosaic = WeightedMosaic(camera.model.atom.detach().clone())
    return weighted


def placeholder_cfa(settings: Settings, palette: str | None) -> str:
    """A CFA to build a scoring camera with: Bayer, unless the datasheet's curves cannot make it."""
    if (dyes := settings.filters.dyes()) is None:
        return "bayer"
    if palette is None:
        check_primaries(dyes)
        return "bayer"
    letters = DyePalette(palette, dyes).letters
    return "bayer" if set("RGB") <= set(dyes.letters) else f"{letters}/"


@torch.no_grad()
def best_as_displayed(
    designs: Sequence[Design], camera: Camera, penalty: Callable[[Tensor], float]
) -> Design:
    """Of designs with letters, the one of highest CPSNR on the sample photographs, as displayed.

    The closed-form error is in linear light, and misjudges layouts by some tenths of a decibel.
    A third of each photograph is held back. The `penalty` of a layout's weights is in decibels.
    """
    trial, device = copy.deepcopy(camera), camera.atom.device
    parts = split_images(sample_images()).search
    scenes = [srgb_to_linear(part.read()).to(device) for part in parts]
    targets = [linear_to_srgb(trial.target(scene)) for scene in scenes]

    def score(letters: str) -> float:
        try:
            trial.mosaic = DyedMosaic(letters, trial.mosaic.dyes)  # type: ignore[arg-type]
        except InputError:  # Such as R, G and Y alone, which barely span color.
            return -math.inf
        choose_gate_again(trial, weights := trial.model.atom)
        images = (linear_to_srgb(trial(scene, seed=0)) for scene in scenes)
        total = sum(cpsnr(*pair).item() for pair in zip(images, targets, strict=True))
        return total / len(scenes) - penalty(weights)

    by_letters = {str(design.letters): design for design in reversed(designs)}
    return by_letters[max(by_letters, key=score)]


class DyePalette:
    """Some of a datasheet's dyes, by their `letters`, with their `weights` (K, 3)."""

    def __init__(self, palette: str, dyes: Dyes) -> None:
        given = "".join(palette.upper().replace(",", " ").replace("/", " ").split())
        if not given:
            raise InputError(f"the palette is empty; the dyes are {' '.join(dyes.letters)}")
        self.dyes, self.letters = dyes, "".join(dict.fromkeys(given))
        self.weights = dyes.weights(self.letters).detach().cpu()
        if not separates_colors(self.weights.T[:, None]):
            raise InputError(
                f"palette {palette} cannot span color: it needs three independent filters"
            )

    def nearest(self, start: AtomLike) -> Tensor:
        """The weights (3, M, N) of a layout that is like `start`, and spans color if it can."""
        wanted = self._weights_of(start)
        if wanted.ndim == 4:
            raise InputError("a stacked atom can be refined only without constraints or a palette")
        distances = torch.cdist(site_filters(wanted), self.weights)  # (sites, K)
        layout = distances.argmin(1)
        for dye in range(len(self.letters)):
            repeated = layout.bincount()[layout] > 1
            spans = separates_colors(self.weights[layout].T[:, None])
            if not spans and dye not in layout and repeated.any():
                layout[distances[:, dye].masked_fill(~repeated, torch.inf).argmin()] = dye
        return self.weights[layout].T.reshape(wanted.shape).contiguous()

    def with_letters(self, design: Design) -> Design:
        """Turn a design whose atom holds these dyes' weights into one that has their letters."""
        sites = site_filters(design.atom)
        layout = torch.cdist(sites, self.weights).argmin(1).reshape(design.atom.shape[1:])
        record = lettered_record(layout_to_letters(layout, self.letters), self.dyes)
        return dataclasses.replace(design, atom=record.atom, letters=record.letters)

    def _weights_of(self, start: AtomLike) -> Tensor:
        """Ideal filters stand in for an atom that the curves cannot make."""
        with contextlib.suppress(InputError):
            return record_weights(dyed_record(start, self.dyes), self.dyes)
        return (start if isinstance(start, Tensor) else as_atom(start)).detach().double().cpu()
