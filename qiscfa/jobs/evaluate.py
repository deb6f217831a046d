"""Compare CFAs on a set of images: with sweeps, and with a report in a folder where a run grows."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from qiscfa.datasets.div2k import Div2k
from qiscfa.errors import InputError, recording_notes
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.loading import Loader
from qiscfa.evaluation.misalignment import (
    check_misalignment,
    misaligned_cameras,
    with_worst_direction,
)
from qiscfa.evaluation.photographer import photographer_for
from qiscfa.evaluation.results import Candidate, SweepPoint
from qiscfa.evaluation.runner import run_evaluation
from qiscfa.evaluation.summary import Summary
from qiscfa.evaluation.user_errors import naming_failed_method
from qiscfa.files.images import sample_images
from qiscfa.files.storage import PathLike
from qiscfa.jobs.cameras import (
    Cfas,
    cfa_files,
    corrected_candidates,
    labeled_cfas,
    scoring_config,
    with_baseline,
)
from qiscfa.jobs.evaluate_outputs import check_destination, is_one_file, write_results
from qiscfa.jobs.run_contents import RunContents, RunStep
from qiscfa.jobs.run_record import RunRecord
from qiscfa.metrics.table import DEFAULT_METRICS
from qiscfa.options.camera import CameraOptions, SweepOptions
from qiscfa.options.commands import EvaluateOptions
from qiscfa.options.flags import split_keywords
from qiscfa.options.methods import CorrectionOptions, MethodOptions
from qiscfa.presets import Settings
from qiscfa.report.warnings import note_comparison
from qiscfa.runtime.devices import choose_device
from qiscfa.runtime.distributed import ProcessGroup
from qiscfa.runtime.progress import Track, untracked

_DEFAULT_CFAS = ("bayer", "quad-bayer", "xtrans", "rgbcwy", "condat", "sca-4x4", "refined-qis")
# Each is near the top in some light under a shipped datasheet: see benchmarks/contenders.py.
_CONTENDERS = (
    "cmy",
    "kodak-rgbw",
    "learned-jot",
    "learned-low-light",
    "refined-low-light",
    "refined-ideal",
    "mono",
)
_ALONE = ProcessGroup()


def compare_cfas(
    folder: PathLike | None = None, cfa: Cfas | None = None, **flags: Any
) -> dict[str, Any]:
    """Score CFAs on a folder of images, as `qiscfa evaluate` does.

    Args:
        folder: A folder of images, or "div2k". By default, four sample photographs. With a
            `datasheet`, it may hold spectral scenes.
        cfa: One CFA or several, each a name, letters or a file. A dictionary gives them labels,
            and may hold atoms too.
        **flags: The command's flags, such as `preset="low-light"`, `sweep_gain=(0.5, 2)`,
            `metric="ciede2000"`, `out="run"` for a run that can grow, or `out="report.html"`.
            `demosaic` also takes a dictionary from labels to names, to your own `Demosaicker`, or
            to any module from (B, S, H, W) to (B, 3, H, W). A copy of it is scored, in eval mode.
            `metric` also takes a dictionary from names to functions `(images, targets) -> (B,)`.

    Returns:
        What the command prints with `--json`: `results` and `sweeps` hold each metric's mean over
        the images. `comparisons` hold each CFA's lead over the baseline CFA under the same method,
        in dB of CPSNR with its 95% `interval`, and `differences` the lead over one `baseline` row.
        With `sweep_lux`, `lux_sweep` has each level's winner and each CFA's least light.
        `usable`, for the run and for each level, is false where the pictures are ruined.
        With `motion`, the scores are the aligned burst's, and `cpsnr_plain_sum` is added.

    >>> compare_cfas(sample_images()[1], ["bayer", "cmy"])["comparisons"][0]["against"]
    {'cfa': 'bayer', 'demosaic': 'wiener'}
    """
    device = choose_device(flags.pop("device", None))
    groups = EvaluateOptions, CameraOptions, MethodOptions, CorrectionOptions, SweepOptions
    folder = None if folder is None else Path(folder)
    summary, _ = run_comparison(folder, cfa, *split_keywords(flags, *groups), device=device)
    return summary.to_json()


def run_comparison(
    folder: Path | None,
    cfas: Cfas | None,
    options: EvaluateOptions,
    camera: CameraOptions,
    methods: MethodOptions,
    correction: CorrectionOptions,
    sweeps: SweepOptions,
    *,
    device: torch.device,
    group: ProcessGroup = _ALONE,
    track: Track = untracked,
) -> tuple[Summary, str]:
    """The summary, and a line that describes the camera. The main process warns and writes."""
    is_div2k = _names_div2k(folder, options.data_root)
    if is_div2k:
        camera = camera.with_default_preset("div2k")
    with recording_notes() as notes:
        labeled, record = labeled_cfas(cfas), None
        if options.out is not None and not is_one_file(options.out):
            record = RunRecord(options.out)
            step = RunStep(labeled, options, methods, sweeps)
            labeled, options, methods, sweeps = record.contents.added_to(step)
        config, settings = _scoring(options, camera, sweeps, is_div2k)
        settings = camera.to_json() | methods.to_json() | dataclasses.asdict(correction) | settings
        settings["device"] = device.type
        labeled = labeled or labeled_cfas(_default_cfas(camera.settings()))
        labeled, baseline_cfa = with_baseline(labeled, options.baseline)
        if options.out is not None:
            check_destination(
                options.out, sweeps.parameters(), [*cfa_files(labeled), *camera.files()]
            )
        if record is not None:
            record.check_settings(settings)
        loader = Loader(options.workers, options.cache)

        with naming_failed_method("the color chart"):
            candidates = [
                dataclasses.replace(candidate, sweep=SweepPoint(*point) if point else None)
                for point, variant in sweeps.settings(camera).items()
                for candidate in corrected_candidates(
                    labeled, variant, methods, correction, bool(config.linear), quiet=bool(point)
                )
            ]
        photographer_for(config).check(candidate.camera for candidate in candidates)
        baseline = _choose_baseline(candidates, baseline_cfa, bool(options.baseline))
        images = _div2k(options.data_root, group, device, track) if is_div2k else folder
        paths = config.find(images or sample_images())
        # The results name each image by its path from here.
        root = images if isinstance(images, Path) and images.is_dir() else paths[0].parent
        if any(map(config.is_hdr, paths)) and "psnr-mu" not in config.metrics:
            config = dataclasses.replace(config, metrics=(*config.metrics, "psnr-mu"))
            settings["metrics"].append("psnr-mu")  # CPSNR ignores the highlights.

        cameras = {candidate.label: candidate.camera for candidate in candidates}
        share = options.misalignment
        moved = {} if share is None else misaligned_cameras(cameras, share)
        store = None
        if record is not None:
            store = record.open_store(root, candidates, moved, methods, config.user_metrics)
            group.all_gather("", device)  # No process writes to the folder before all have read it.
            if group.is_main:
                record.note_if_outdated()
        # In every process, since torchrun ends the others when the first one stops.
        with record.allowing_repair(candidates) if record else contextlib.nullcontext():
            how = config, device, options.batch_size, group, store, track, loader
            fewer_metrics = dict.fromkeys(moved, DEFAULT_METRICS)
            evaluation = run_evaluation(cameras | moved, paths, *how, fewer_metrics)
        if share is not None:
            evaluation = with_worst_direction(evaluation, list(cameras), share)

        summary = Summary(evaluation, candidates, baseline, settings, sweeps.quality)
        described = camera
        if sweeps.parameters() == ["lux"] and camera.lux is None and not summary.sweeps_repeat_base:
            # Nobody asked for the default light, so the nearest level is shown in its place.
            lux = min(sweeps.lux_levels(), key=lambda lux: abs(math.log(lux / (summary.lux or 1))))
            described = dataclasses.replace(camera, lux=lux)
            summary.shown = summary.at_level(lux, described.to_json())
        if group.is_main:
            note_comparison(summary.shown, camera)
            if record is not None:
                options = dataclasses.replace(options, baseline=options.baseline and baseline_cfa)
                record.finish(RunContents.of(RunStep(labeled, options, methods, sweeps)))
            if options.out is not None:
                with naming_failed_method("the report's crops"):
                    write_results(options.out, root, summary, config, notes)
    return summary, described.describe()


def _scoring(
    options: EvaluateOptions, camera: CameraOptions, sweeps: SweepOptions, is_div2k: bool
) -> tuple[ScoringConfig, dict[str, Any]]:
    """How images are scored, and the record of that among the run's settings."""
    of_lux_sweep = ["ciede2000"] if sweeps.sweep_lux else []
    config = scoring_config(
        options,
        camera,
        metrics=(*DEFAULT_METRICS, *of_lux_sweep, *(options.metric or ())),
        landscape=options.landscape,
        halve=camera.halves_images or (is_div2k and camera.preset is None),
    )
    settings = config.to_json()
    if levels := sweeps.lux_levels():
        settings["sweep_lux"] = levels
    if options.misalignment is not None:
        settings["misalignment"] = check_misalignment(options.misalignment)
    if config.displayed:  # It is no setting, so the folders of earlier releases still open.
        config = dataclasses.replace(config, metrics=(*config.metrics, "chroma-kept"))
    return config, settings


def _default_cfas(settings: Settings) -> list[str]:
    """A datasheet adds the contenders. What its dyes cannot make is left out."""
    if settings.filters.dyes() is None:
        return list(_DEFAULT_CFAS)
    names = []
    for name in (*_DEFAULT_CFAS, *_CONTENDERS):
        with contextlib.suppress(InputError):
            settings.filters.record(name)
            names.append(name)
    return names or list(_DEFAULT_CFAS)  # If it makes none, the first one's error says why.


def _names_div2k(folder: Path | None, data_root: Path | None) -> bool:
    """A folder of that name is an ordinary folder, unless --data-root says otherwise."""
    has_root, name = data_root is not None, str(folder)
    is_div2k = name.lower() == "div2k" and (has_root or not Path(name).is_dir())
    if has_root and not is_div2k:
        raise InputError("--data-root is for `qiscfa evaluate div2k`")
    return is_div2k


def _div2k(
    data_root: Path | None, group: ProcessGroup, device: torch.device, track: Track
) -> Sequence[Path]:
    if group.is_main:
        Div2k(data_root, track=track)
    group.all_gather("", device)  # The others wait for the download.
    return Div2k(data_root).paths


def _choose_baseline(candidates: Sequence[Candidate], label: str | None, asked: bool) -> Candidate:
    named = [candidate for candidate in candidates if candidate.cfa == label]
    if asked and not named:
        raise InputError(f"none of the methods can reconstruct the baseline {label}")
    return (named or candidates)[0]
