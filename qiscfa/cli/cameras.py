"""Build the cameras that a command's options ask for."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch

from qiscfa.atoms.loading import load_atom
from qiscfa.camera import Camera
from qiscfa.cli.options import CorrectionOptions, MethodOptions
from qiscfa.cli.output import complain
from qiscfa.data.images import find_images, read_image
from qiscfa.demosaic.base import Demosaicker
from qiscfa.demosaic.methods import METHODS, make_demosaicker, method_options
from qiscfa.demosaic.prior import fit_prior
from qiscfa.devices import choose_device
from qiscfa.errors import InputError, UnsupportedAtom, check_name
from qiscfa.evaluation.chart import chart_correction
from qiscfa.presets import Settings


class Candidate(NamedTuple):
    cfa: str
    demosaic: str
    camera: Camera

    @property
    def label(self) -> str:
        return f"{self.cfa}, {self.demosaic}"

    def to_json(self) -> dict[str, Any]:
        return {"cfa": self.cfa, "demosaic": self.demosaic}


def prepare_device(name: str | None) -> torch.device:
    torch.backends.cudnn.allow_tf32 = False  # Its 10-bit mantissa would show in the scores.
    return choose_device(name)


def build_candidates(
    cfas: Sequence[str], settings: Settings, methods: MethodOptions, **arguments: Any
) -> list[Candidate]:
    """One camera for each pair of CFA and method. Pairs that cannot work are noted and left out."""
    atoms = {cfa: load_atom(cfa) for cfa in cfas}
    names = [check_name("demosaicker", name, METHODS) for name in methods.demosaic or ["wiener"]]
    options = _method_options(methods, names)
    candidates, notes = [], []
    for (cfa, atom), name in itertools.product(atoms.items(), dict.fromkeys(names)):
        try:
            camera = Camera.from_preset(atom, settings, demosaic=_build(name, options), **arguments)
            candidates.append(Candidate(cfa, name, camera))
        except UnsupportedAtom as error:
            notes.append(f"{name} cannot reconstruct {cfa}: {error}")
    if not candidates:
        raise InputError(notes[0])
    for note in notes:
        complain(f"note: {note}")
    return candidates


def corrected_candidates(
    cfas: Sequence[str],
    settings: Settings,
    methods: MethodOptions,
    correction: CorrectionOptions,
    linear: bool,
) -> list[Candidate]:
    candidates = build_candidates(cfas, settings, methods, ignore_crosstalk=correction.by_chart())
    for _, _, camera in candidates if correction.by_chart() else ():
        camera.color_correction = chart_correction(camera, mu=correction.mu, linear=linear)
    return candidates


def build_candidate(cfa: str, settings: Settings, methods: MethodOptions) -> Candidate:
    if len(methods.demosaic or []) > 1:
        raise InputError("this command takes one --demosaic")
    return build_candidates([cfa], settings, methods)[0]


def _method_options(methods: MethodOptions, names: list[str]) -> dict[str, Any]:
    options = methods.given()
    for option in options:
        if not any(option in method_options(name) for name in names):
            takers = ", ".join(name for name in METHODS if option in method_options(name))
            raise InputError(f"--{option} has no effect on {', '.join(names)}; it is for {takers}")
    if methods.prior is not None and methods.prior.is_dir():
        options["prior"] = fit_prior(map(read_image, find_images(methods.prior)))
    return options


def _build(name: str, options: dict[str, Any]) -> Demosaicker:
    taken = method_options(name)
    return make_demosaicker(name, **{key: v for key, v in options.items() if key in taken})
