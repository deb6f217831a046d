"""Build the cameras and the scoring that a job's options ask for."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, cast

from torch import Tensor, nn

from qiscfa.atoms.loading import AtomLike
from qiscfa.camera import Camera
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.datasheets.atoms import note_mixed
from qiscfa.design.best_gain import with_best_gain
from qiscfa.errors import InputError, UnsupportedAtom, warn_input
from qiscfa.evaluation.color_chart.measure import chart_correction
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.results import Candidate
from qiscfa.files.storage import PathLike
from qiscfa.options.camera import CameraOptions
from qiscfa.options.commands import EvaluateOptions, SimulateOptions
from qiscfa.options.methods import CorrectionOptions, MethodOptions
from qiscfa.presets import Settings, make_sensor
from qiscfa.runtime.read_only import is_dyed
from qiscfa.runtime.user_code import add_labeled, with_labels

Cfas = PathLike | Sequence[PathLike] | Mapping[str, AtomLike]


def cfa_names(cfas: PathLike | Sequence[PathLike] | None, default: Sequence[str]) -> list[str]:
    """One CFA or several, each as a name, letters or a path."""
    given = [cfas] if isinstance(cfas, str | os.PathLike) else default if cfas is None else cfas
    if not isinstance(given, Sequence) or not all(isinstance(c, str | os.PathLike) for c in given):
        raise InputError("cfa takes names, letters or files; save an atom with qiscfa.save_atom")
    return list(dict.fromkeys(os.fspath(cfa) for cfa in given or default))


def labeled_cfas(cfas: Cfas | None, default: Sequence[str] = ()) -> dict[str, AtomLike]:
    """Each CFA under its label. A name, letters or a path without one is its own label."""
    labeled: dict[str, AtomLike] = {}
    for label, cfa in with_labels([] if cfas is None else cfas):
        if isinstance(cfa, str | os.PathLike):
            cfa = os.fspath(cfa)
        elif isinstance(cfa, nn.Module) or is_dyed(cfa):  # A datasheet's dyes would apply twice.
            raise InputError(
                "cfa takes no camera or mosaic, nor the atom of a datasheet's camera; write a file "
                "with qiscfa.save_atom(camera, path), and give its path"
            )
        elif isinstance(cfa, Tensor) and label is not None:
            cfa = cfa.detach().cpu()
        else:
            raise InputError(
                "cfa takes names, letters or files, or a dictionary from labels to those or to "
                'atoms, such as {"ours": atom}; or save an atom with qiscfa.save_atom'
            )
        add_labeled(labeled, label or cfa, cfa, "CFAs")
    return labeled or {name: name for name in default}


def cfa_files(cfas: Mapping[str, AtomLike]) -> list[PathLike]:
    """What may be files among the CFAs, which no output must replace."""
    return [cfa for cfa in cfas.values() if not isinstance(cfa, Tensor)]


def find_cfa(cfas: Mapping[str, AtomLike], name: str) -> str | None:
    """The label of the CFA that has this label, or else this name, in any letter case."""
    names = [(label, label) for label in cfas]
    names += [(label, cfa) for label, cfa in cfas.items() if isinstance(cfa, str)]
    matches = (label for label, each in names if each.lower() == name.lower())
    return name if name in cfas else next(matches, None)


def with_baseline(
    cfas: Mapping[str, AtomLike], baseline: str | None
) -> tuple[dict[str, AtomLike], str | None]:
    """The CFAs with the baseline among them, and its label. By default it is Bayer, if present."""
    label = find_cfa(cfas, baseline or "bayer")
    if label is not None or not baseline:
        return dict(cfas), label
    ((label, cfa),) = labeled_cfas(baseline).items()
    add_labeled(extended := dict(cfas), label, cfa, "CFAs")
    return extended, label


def build_candidates(
    cfas: Cfas,
    settings: Settings,
    methods: MethodOptions,
    *,
    ignore_crosstalk: bool = False,
    quiet: bool = False,
) -> list[Candidate]:
    """One camera for each pair of CFA and method. Pairs that cannot work are noted and left out."""
    builders = methods.builders(settings.filters.works_in_linear_light)
    candidates, reasons = [], []
    for label, cfa in labeled_cfas(cfas).items():
        exposed = with_best_gain(cfa, settings)
        for name, build in builders.items():
            try:
                camera = Camera.from_preset(
                    cfa, exposed, demosaic=build(), ignore_crosstalk=ignore_crosstalk
                )
                candidates.append(Candidate(label, name, camera))
            except UnsupportedAtom as error:
                reasons.append(
                    f"{name} cannot reconstruct {settings.filters.qualified(label)}: {error}"
                )
    if not candidates:
        raise InputError(reasons[0])
    if settings.filters.chooses_gate:  # Searches and notes ask whether the gate was chosen.
        longest = cast(PhotonSensor, make_sensor(settings))._duties()
        for candidate in candidates:
            cast(PhotonSensor, candidate.camera.sensor)._longest_duties = longest
    if not quiet:
        for reason in reasons:
            warn_input(reason)
        note_mixed(each.cfa for each in candidates if getattr(each.camera.mosaic, "mixes", False))
    return candidates


def corrected_candidates(
    cfas: Cfas,
    settings: Settings,
    methods: MethodOptions,
    correction: CorrectionOptions,
    linear: bool,
    *,
    quiet: bool = False,
) -> list[Candidate]:
    by_chart = correction.by_chart()
    candidates = build_candidates(cfas, settings, methods, ignore_crosstalk=by_chart, quiet=quiet)
    if by_chart:
        for camera in (candidate.camera for candidate in candidates):
            camera.color_correction = chart_correction(camera, mu=correction.mu, linear=linear)
    return candidates


def single_camera(cfa: str, settings: Settings, methods: MethodOptions) -> Camera:
    methods.check_single()
    return build_candidates({cfa: cfa}, settings, methods)[0].camera


def scoring_config(
    options: EvaluateOptions | SimulateOptions, camera: CameraOptions, **own: Any
) -> ScoringConfig:
    """`own` are the fields that only this job sets."""
    in_linear_light = camera.settings().filters.works_in_linear_light
    return ScoringConfig(
        border=options.border,
        seed=options.seed,
        linear=options.linear,
        encoding=options.encoding,
        against=options.against,
        motion=options.motion,
        white_level=options.white_level,
        displayed=in_linear_light,
        wavelengths=options.wavelengths,
        band_axis=options.band_axis,
        variable=options.variable,
        counts_saturated=in_linear_light,
        **own,
    )
