"""Photograph one image through several cameras, and write each stage and a comparison sheet."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from qiscfa.design.best_gain import with_best_gain
from qiscfa.errors import InputError, check_name
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.photographer import photographer_for
from qiscfa.evaluation.results import Result
from qiscfa.evaluation.simulation import (
    TARGETS,
    SimulationResult,
    measure_target,
    record_cube,
    simulate_stages,
)
from qiscfa.evaluation.user_errors import naming_failed_method
from qiscfa.figures.drawing import save_figure, tinted
from qiscfa.figures.sheet import comparison_sheet
from qiscfa.files.images import sample_images, write_image
from qiscfa.files.overwrite_guard import marked_output
from qiscfa.files.storage import PathLike
from qiscfa.jobs.cameras import Cfas, cfa_files, corrected_candidates, labeled_cfas, scoring_config
from qiscfa.jobs.simulate_outputs import output_paths
from qiscfa.options.camera import CameraOptions
from qiscfa.options.commands import SimulateOptions
from qiscfa.options.flags import split_keywords
from qiscfa.options.methods import CorrectionOptions, MethodOptions
from qiscfa.recordings.read.sidecars import write_sidecar
from qiscfa.report.captions import caption, motion_in_words
from qiscfa.report.warnings import note_cameras
from qiscfa.runtime.devices import choose_device

_DEFAULT_CFAS = ("bayer", "rgbcwy", "condat")
_RECORDED_IF_GIVEN = (
    "white_level",
    "displayed",
    "wavelengths",
    "band_axis",
    "variable",
    "encoding",
    "against",
    "motion",
)


class SimulationSummary(NamedTuple):
    """`files` has the file of each stage, by the result's label."""

    results: list[Result]
    files: Mapping[str, Mapping[str, Path]]
    sheet: Path
    settings: dict[str, Any]

    def to_json(self) -> dict[str, Any]:
        results = []
        for result in self.results:
            files = {stage: str(path) for stage, path in self.files[result.label].items()}
            results.append(result.to_json() | {"files": files})
        return {"results": results, "sheet": str(self.sheet), "settings": self.settings}


def simulate(
    image: PathLike | None = None, cfa: Cfas | None = None, **flags: Any
) -> dict[str, Any]:
    """Photograph one image and write the pictures, as `qiscfa simulate` does.

    Args:
        image: An image file or, with a `datasheet`, a spectral scene. By default, a sample.
        cfa: One CFA or several, each a name, letters or a file. A dictionary gives them labels,
            and may hold atoms too.
        **flags: The command's flags, such as `preset="low-light"` or `cube=True`. `out` is the
            folder, by default out/simulate, or a file for the comparison sheet alone. `demosaic`
            takes your own methods, as in `compare_cfas`.

    Returns:
        What the command prints with `--json`: `results`, each with `cfa`, `demosaic`, `cpsnr` in
        dB, `ssim` and its `files`; the path of the `sheet`; and `settings`. With `motion`, the
        scores are the aligned burst's, and `cpsnr_plain_sum` is added.

    Raises:
        InputError: Also if it would replace an input, or a file that qiscfa did not write.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     summary = simulate(cfa="bayer", target="slanted-edge", out=folder)
    >>> list(summary["results"][0]["files"])
    ['mosaic', 'frame', 'reconstruction']
    """
    device = choose_device(flags.pop("device", None))
    groups = split_keywords(flags, SimulateOptions, CameraOptions, MethodOptions, CorrectionOptions)
    return run_simulation(image, cfa, *groups, device=device).to_json()


def run_simulation(
    image: PathLike | None,
    cfas: Cfas | None,
    options: SimulateOptions,
    camera: CameraOptions,
    methods: MethodOptions,
    correction: CorrectionOptions,
    *,
    device: torch.device,
) -> SimulationSummary:
    config = scoring_config(options, camera, halve=camera.halves_images)
    border, seed, linear = options.border, options.seed, bool(config.linear)
    labeled = labeled_cfas(cfas, _DEFAULT_CFAS)
    with naming_failed_method("the color chart"):
        candidates = corrected_candidates(labeled, camera.settings(), methods, correction, linear)
    photographer_for(config).check(candidate.camera for candidate in candidates)
    title, scene = _load_scene(image, options.target, config)
    path = None if image is None else Path(image)
    curve = config.display_curve(path, scene)
    if path is not None and config.is_hdr(path):
        config = replace(config, metrics=(*config.metrics, "psnr-mu"))
        title += ", tone-mapped" if scene.max() > 1 else ""
    heading = title + (f", under {motion_in_words(config.motion)}" if config.motion else "")
    heading += ", scored against the sharp scene" if config.against == "scene" else ""
    inputs = [image, *cfa_files(labeled), *camera.files()]
    sheet, files_of = output_paths(candidates, options, inputs)

    settings = {**camera.to_json(), **methods.to_json(), "seed": seed, "border": border}
    settings |= {key: value for key, value in config.to_json().items() if key in _RECORDED_IF_GIVEN}
    simulations, results, recorded = {}, [], set()
    for candidate in candidates:
        cfa, files = candidate.cfa, files_of[candidate.label]
        with naming_failed_method(f"{path or title} with the camera '{candidate.label}'"):
            stages = simulate_stages(candidate.camera.to(device), scene, config)
        config.check_score(candidate.label, "cpsnr", stages.scores["cpsnr"])
        if options.target:
            stages.scores.update(measure_target(title, stages, border))
        stages = simulations[candidate.label] = stages.shown(curve)
        if options.cube and cfa not in recorded:  # The frames do not depend on the method.
            exposed = with_best_gain(labeled[cfa], camera.settings())
            shape = record_cube(candidate.camera, scene, config, files["cube"])
            name = source if isinstance(source := labeled[cfa], str) else cfa
            write_sidecar(files["cube"], shape, name, source, exposed, linear)
            recorded.add(cfa)
        _write_stages(stages, files)
        results.append(candidate.with_scores(stages.scores, settings))
    note_cameras(results, camera, settings)
    with marked_output(sheet, named=sheet == options.out) as file:
        save_figure(comparison_sheet(simulations, f"{heading}\n{caption(camera.to_json())}"), file)
    return SimulationSummary(results, files_of, sheet, settings)


def _load_scene(
    image: PathLike | None, target: str | None, config: ScoringConfig
) -> tuple[str, Tensor]:
    """The scene and its name."""
    if image is not None and target is not None:
        raise InputError("give an image or --target, not both")
    if target:
        config.check_kinds([])
        name = check_name("target", target, TARGETS)
        return name, TARGETS[name]()[0]
    path = Path(image or sample_images()[0])
    config.check_kinds([path])
    if path.is_dir() and not config.displayed:
        raise InputError(
            f"{path} is a folder; give one image, or --datasheet if it is a spectral scene's bands"
        )
    return path.name, config.load(path)


def _write_stages(stages: SimulationResult, files: Mapping[str, Path]) -> None:
    pictures = {"mosaic": tinted(stages.mosaic, stages.atom), "reconstruction": stages.image}
    if stages.frame is not None:
        pictures["frame"] = stages.frame[:1]
    if stages.plain_sum is not None:
        pictures["plain_sum"] = stages.plain_sum
    for stage in pictures.keys() & files.keys():
        with marked_output(files[stage]) as file:
            write_image(pictures[stage], file)
