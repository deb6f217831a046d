"""Build the cameras and the scoring that a job's options ask for."""

import os
from collections.abc import Sequence
from typing import Any

from qiscfa.camera import Camera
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
from qiscfa.presets import Settings


def cfa_names(cfas: PathLike | Sequence[PathLike] | None, default: Sequence[str]) -> list[str]:
    """One CFA or several, each as a name, letters or a path."""
    given = [cfas] if isinstance(cfas, str | os.PathLike) else default if cfas is None else cfas
    if not isinstance(given, Sequence) or not all(isinstance(c, str | os.PathLike) for c in given):
        raise InputError("cfa takes names, letters or files; save an atom with qiscfa.save_atom")
    return list(dict.fromkeys(os.fspath(cfa) for cfa in given or default))


def build_candidates(
    cfas: Sequence[str],
    settings: Settings,
    methods: MethodOptions,
    *,
    ignore_crosstalk: bool = False,
    quiet: bool = False,
) -> list[Candidate]:
    """One camera for each pair of CFA and method. Pairs that cannot work are noted and left out."""
    builders = methods.builders(settings.filters.works_in_linear_light)
    candidates, reasons = [], []
    for cfa in cfas:
        exposed = with_best_gain(cfa, settings)
        for name, build in builders.items():
            try:
                camera = Camera.from_preset(
                    cfa, exposed, demosaic=build(), ignore_crosstalk=ignore_crosstalk
                )
                candidates.append(Candidate(cfa, name, camera))
            except UnsupportedAtom as error:
                reasons.append(
                    f"{name} cannot reconstruct {settings.filters.qualified(cfa)}: {error}"
                )
    if not candidates:
        raise InputError(reasons[0])
    if not quiet:
        for reason in reasons:
            warn_input(reason)
        note_mixed(each.cfa for each in candidates if getattr(each.camera.mosaic, "mixes", False))
    return candidates


def corrected_candidates(
    cfas: Sequence[str],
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
    return build_candidates([cfa], settings, methods)[0].camera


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
        white_level=options.white_level,
        displayed=in_linear_light,
        wavelengths=options.wavelengths,
        band_axis=options.band_axis,
        variable=options.variable,
        counts_saturated=in_linear_light,
        **own,
    )
