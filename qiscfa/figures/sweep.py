"""Scores against a swept parameter, and their differences from the baseline's."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from qiscfa.evaluation.results import Curves, curves_of
from qiscfa.evaluation.summary import LuxSweep, Summary
from qiscfa.figures.drawing import TITLE_POINTS, Styles, new_figure, wrapped

_MAX_MARKS = 7
_PANEL_WIDTH, _PANEL_HEIGHT = 4.0, 3.5
_BAR_STEP, _BAR_SPREAD = 0.035, 0.25  # Inches between two curves' bars, and across all of them.
_UPRIGHT: dict[str, Any] = {"rotation": 90, "ha": "center", "va": "center", "fontsize": 8}
_AXIS = {
    "gain": "gain (photons a frame at exposure 1)",
    "crosstalk": "crosstalk, as a multiple of the camera's",
    "lux": "light on the scene (lux)",
}


def sweep_plot(summary: Summary, parameter: str, *, stacked: bool = False) -> Figure:
    """CPSNR, its lead over the baseline, and CIEDE2000 if scored. A phone needs them `stacked`."""
    curves, baseline = curves_of(summary.sweeps[parameter]), summary.baseline
    rivals = {(cfa, method): c for (cfa, method), c in curves.items() if cfa != baseline.cfa}
    has_color_error, styles = "ciede2000" in baseline.scores, Styles(curves)
    count = 1 + bool(rivals) + has_color_error
    rows, columns = (count, 1) if stacked else (1, count)
    figure = new_figure(_PANEL_WIDTH * columns, _PANEL_HEIGHT * rows)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    _show_scores(panels[0], curves, "cpsnr", styles)
    _name(panels[0], "CPSNR (dB)", "Quality; higher is better")
    if parameter == "lux" and summary.lux_sweep:
        _mark_quality(panels[0], summary.lux_sweep.quality_db)
    if rivals:
        _show_leads(panels[1], rivals, styles, summary)
    if has_color_error:
        _show_scores(panels[-1], curves, "ciede2000", styles)
        _name(panels[-1], "CIEDE2000", "Color error; lower is better")
    for axes in panels:
        _mark_values(axes, parameter, list(summary.sweeps[parameter]))
        if parameter == "lux" and summary.lux_sweep:
            _shade_unusable(axes, summary.lux_sweep)
    styles.add_legend(figure)
    return figure


def _name(axes: Axes, unit: str, title: str) -> None:
    axes.set_ylabel(unit)
    axes.set_title(wrapped(title, _PANEL_WIDTH - 0.9), fontsize=TITLE_POINTS, parse_math=False)


def _show_scores(axes: Axes, curves: Curves, metric: str, styles: Styles) -> None:
    for names, curve in curves.items():
        scores = [result.scores[metric] for result in curve.values()]
        axes.plot(list(curve), scores, **styles.of(*names))


def _show_leads(axes: Axes, curves: Curves, styles: Styles, summary: Summary) -> None:
    for names, curve in curves.items():
        means = [result.lead.mean for result in curve.values() if result.lead]
        axes.plot(list(curve), means, **styles.of(*names))
    step = min(_BAR_STEP, _BAR_SPREAD / len(curves))
    for index, (line, curve) in enumerate(zip(axes.get_lines(), curves.values(), strict=True)):
        bars = [
            axes.vlines(value, *lead.interval, color=line.get_color(), alpha=0.55)
            for value, result in curve.items()
            if (lead := result.lead) and lead.interval
        ]
        # Each curve stands a little aside with its bars, so that these do not hide each other.
        inches = step * (index - (len(curves) - 1) / 2)
        for artist in (line, *bars):
            aside = ScaledTranslation(inches, 0, axes.figure.dpi_scale_trans)
            artist.set_transform(axes.transData + aside)
    baseline = summary.baseline.cfa
    axes.axhline(0, color=styles.of(baseline, styles.methods[0])["color"], linewidth=1, zorder=1)
    title = f"Lead over {baseline}"
    if len(styles.methods) > 1:
        title += " under the same method"
        if any(result.is_against_another_method for result in summary.swept):
            title += " where it applies"
    title += ", with 95% intervals" if summary.image_count > 1 else ", on one image"
    _name(axes, "difference in CPSNR (dB)", title)


def _mark_quality(axes: Axes, quality: float) -> None:
    axes.axhline(quality, color="0.6", linewidth=1, zorder=1)
    axes.margins(y=0.1)
    label, place = f"goal: {quality:g} dB", axes.get_yaxis_transform()
    axes.annotate(label, (0, quality), (4, 3), place, "offset points", color="0.35", fontsize=8)


def _shade_unusable(axes: Axes, sweep: LuxSweep) -> None:
    """A gray band over each run of unusable levels, which reaches halfway to its neighbors."""
    left, right = axes.get_xlim()
    middles = [math.sqrt(a.lux * b.lux) for a, b in itertools.pairwise(sweep.levels)]
    spans = zip(sweep.levels, itertools.pairwise([left, *middles, right]), strict=True)
    for usable, group in itertools.groupby(spans, lambda pair: pair[0].usable):
        if not usable:
            edges = [edge for _, span in group for edge in span]
            axes.axvspan(edges[0], edges[-1], color="0.9", zorder=0)
            middle, place = math.sqrt(edges[0] * edges[-1]), axes.get_xaxis_transform()
            axes.text(middle, 0.5, "not usable", transform=place, color="0.4", **_UPRIGHT)
    axes.set_xlim(left, right)


def _mark_values(axes: Axes, parameter: str, values: Sequence[float]) -> None:
    axes.set_xlabel(_AXIS[parameter])
    axes.grid(alpha=0.3)
    if parameter == "crosstalk":
        return
    axes.set_xscale("log")
    # Levels that lie close together share the first one's mark.
    least_ratio, marked = (values[-1] / values[0]) ** (1 / _MAX_MARKS), [values[0]]
    for value in values[1:]:
        if value >= marked[-1] * least_ratio:
            marked.append(value)
    axes.set_xticks(marked, [f"{value:g}" for value in marked])
    axes.minorticks_off()
