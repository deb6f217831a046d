"""Photograph the spectral ColorChecker through several cameras, and draw the results."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import torch

from qiscfa.atoms.checks import is_monochrome
from qiscfa.atoms.loading import AtomLike
from qiscfa.camera import Camera
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.errors import InputError, warn_input
from qiscfa.evaluation.color_chart.dynamic_range import DynamicRange, measure_dynamic_range
from qiscfa.evaluation.color_chart.measure import Chart, measure_scene
from qiscfa.evaluation.color_chart.scene import filtered_scene, spectral_scene
from qiscfa.evaluation.results import Result
from qiscfa.evaluation.saturation import is_limited_by_dead_time, note_exposure
from qiscfa.evaluation.user_errors import naming_failed_method
from qiscfa.figures.chart import chart_sheet, dynamic_range_plot, exposure_plot, tradeoff_plot
from qiscfa.figures.drawing import save_figure
from qiscfa.files.overwrite_guard import check_overwritable, marked_output
from qiscfa.files.spectral.curve_formats import split_choice
from qiscfa.files.storage import FIGURE_SUFFIXES, PathLike, check_file_or_folder
from qiscfa.jobs.cameras import Cfas, build_candidates, cfa_files, labeled_cfas
from qiscfa.options.camera import CameraOptions
from qiscfa.options.commands import ChartOptions, Default
from qiscfa.options.methods import MethodOptions
from qiscfa.presets import Settings
from qiscfa.report.captions import caption
from qiscfa.report.warnings import note_gains_of
from qiscfa.runtime.devices import on_the_host
from qiscfa.runtime.progress import Track, untracked

_DEFAULT_CFAS = ("bayer", "rgbcwy", "hao", "condat", "sca-4x4")
_COLOR_FIGURES, _RANGE_FIGURE = ("chart", "tradeoff", "exposure"), "dynamic-range"


class ChartSummary(NamedTuple):
    """A result's scores are the figures of its chart, which `charts` has by the result's label.

    `ranges` has each CFA's dynamic range, if the light is in lux. `files` are the figures drawn.
    """

    title: str
    results: list[Result]
    charts: dict[str, Chart]
    settings: dict[str, Any]
    ranges: dict[str, DynamicRange]
    files: list[Path]

    def to_json(self) -> dict[str, Any]:
        results = []
        for result in self.results:
            chart = self.charts[result.label]
            curves = {"tradeoff": chart.tradeoff, "exposures": chart.exposures}
            results.append(result.to_json() | {"matrix": chart.matrix.tolist()} | curves)
        ranges = [{"cfa": cfa, **each.to_json()} for cfa, each in self.ranges.items()]
        return {"results": results, "dynamic_range": ranges, "settings": self.settings}


@on_the_host()
@naming_failed_method("the color chart")
def compare_charts(
    cfas: Cfas | None,
    options: ChartOptions,
    camera: CameraOptions,
    methods: MethodOptions,
    device: torch.device,
    track: Track = untracked,
) -> ChartSummary:
    """The work of `qiscfa chart`."""
    curves, illuminant = _sensitivities(options, camera), camera.illuminant or "D65"
    filtered = None if curves is None else filtered_scene(curves, illuminant)
    if filtered is not None:  # The illuminant is then the scene's, and no option of the camera.
        camera = dataclasses.replace(camera, illuminant=None)
    methods = dataclasses.replace(methods, demosaic=methods.demosaic or ["frequency"])
    labeled, sensed = labeled_cfas(cfas, _DEFAULT_CFAS), camera.settings()
    lux = sensed.filters.lux if "gain" in sensed.sensor_options else None
    colored = _with_color(labeled, sensed, has_range=lux is not None)
    drawn = [*(_COLOR_FIGURES if colored else ()), *([_RANGE_FIGURE] if lux else ())]
    figures = {} if options.out is None else figure_files(options.out, cfa_files(labeled), drawn)
    candidates = (
        build_candidates(colored, sensed, methods, ignore_crosstalk=True) if colored else []
    )
    light = {"sensitivities": curves, "illuminant": illuminant}
    settings = camera.to_json() | methods.to_json() | light
    settings |= {"mu": options.mu, "seed": options.seed}

    charts, results = {}, []
    for candidate in track(candidates, len(candidates), "Photographing"):
        scene = filtered or spectral_scene(candidate.camera)
        chart = measure_scene(candidate.camera.to(device), scene, options.mu, options.seed)
        charts[candidate.label] = chart
        results.append(candidate.with_scores(chart.figures, settings))

    ranges = {}
    if lux is not None:
        built = {candidate.cfa: candidate.camera for candidate in candidates}
        for label, cfa in labeled.items():
            bare = built.get(label) or Camera.from_preset(cfa, sensed, demosaic=torch.nn.Identity())
            ranges[label] = measure_dynamic_range(bare.to(device), lux)
        if is_limited_by_dead_time(cast(PhotonSensor, bare.sensor)):
            warn_input(
                "this counter never fills, so the top of its dynamic range rests on a dead time "
                "that never varies and on no afterpulsing; a real pixel's range ends far lower"
            )

    for label, chart in charts.items():
        for text in chart.notes:
            warn_input(f"{label}: {text}")
    camera.note_changed_sensor()
    if results:
        note_gains_of(results, camera)
        # The charts' own notes count the saturated patches.
        note_exposure({result.cfa: result.camera for result in results}, full_is_told=True)
    draw = {
        "chart": lambda: chart_sheet(charts, caption(camera.to_json() | light)),
        "tradeoff": lambda: tradeoff_plot(charts),
        "exposure": lambda: exposure_plot(charts),
        _RANGE_FIGURE: lambda: dynamic_range_plot(ranges),
    }
    for name, path in figures.items():
        with marked_output(path, named=path == options.out) as file:
            save_figure(draw[name](), file)
    title = f"Camera: {camera.describe()}."
    if curves is not None:
        title += f" The illuminant is {illuminant}, and the sensitivities are {Path(curves).name}."
    return ChartSummary(title, results, charts, settings, ranges, list(figures.values()))


def _with_color(
    cfas: dict[str, AtomLike], settings: Settings, has_range: bool
) -> dict[str, AtomLike]:
    """All but `mono`, of which only the dynamic range can be measured."""
    colored = {
        label: cfa
        for label, cfa in cfas.items()
        if not is_monochrome(settings.filters.record(cfa).atom)
    }
    if len(colored) < len(cfas) and not has_range:
        raise InputError(
            "a sensor without a CFA records no color; chart gives only its dynamic range, which "
            "takes a --datasheet and its light in --lux"
        )
    return colored


def figure_files(out: Path, cfas: Sequence[PathLike] | None, names: list[str]) -> dict[str, Path]:
    """Where each figure goes. Refuses if a file in the folder `out` is another's."""
    if check_file_or_folder(out, FIGURE_SUFFIXES, cfas or ()):
        return {names[0]: out}
    files = {name: out / f"{name}.png" for name in names}
    for name, path in files.items():
        kind = f"{name} figure" if name in _COLOR_FIGURES else None  # Those once had no mark.
        check_overwritable(path, kind, keep=cfas or ())
    return files


def _sensitivities(options: ChartOptions, camera: CameraOptions) -> str | None:
    """`--sensitivities` and `--camera-name` as one path. None under a datasheet."""
    if camera.datasheet is not None:
        if options.camera_name is None and isinstance(options.sensitivities, Default):
            return None
        flag = "--sensitivities" if options.camera_name is None else "--camera-name"
        raise InputError(
            f"give {flag} or --datasheet, not both; a datasheet names its curves under [filters]"
        )
    if options.camera_name is None:
        return options.sensitivities
    file, choice = split_choice(options.sensitivities)
    if choice is not None:
        raise InputError(f"--sensitivities already names {choice!r}; drop that or --camera-name")
    if not Path(file).is_file():
        raise InputError(f"--camera-name picks from a file, and --sensitivities {file} is not one")
    return f"{file}:{options.camera_name}"
