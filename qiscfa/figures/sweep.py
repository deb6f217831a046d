"""Scores against a swept parameter, and their differences from the baseline's."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from qiscfa.evaluation.results import Curves, Sweep, curves_of, method_pairs
from qiscfa.evaluation.standing import Standing
from qiscfa.evaluation.summary import Summary
from qiscfa.figures.drawing import TITLE_POINTS, Styles, new_figure, wrapped
from qiscfa.metrics.paired import PairedDifference

_MAX_MARKS = 7
_PANEL_WIDTH, _PANEL_HEIGHT = 4.0, 3.5
_BAR_STEP, _BAR_SPREAD = 0.035, 0.25  # Inches between two curves' bars, and across all of them.
_UPRIGHT: dict[str, Any] = {"rotation": 90, "ha": "center", "va": "center", "fontsize": 8}
_AXIS = {
    "gain": "gain (photons a frame at exposure 1)",
    "crosstalk": "crosstalk, as a multiple of the camera's",
    "lux": "light on the scene (lux)",
}


def sweep_plot(summary: Summary, *parameters: str, stacked: bool = False) -> Figure:
    """A row of panels for each parameter, or a column if `stacked`, which a phone needs.

    They show CPSNR, its lead over the baseline, the leads between methods, and CIEDE2000.
    """
    styles = Styles((result.cfa, result.demosaic) for result in summary.results)
    count = 1 + any(result.against for result in summary.results)
    count += bool(method_pairs(summary.results)) + ("ciede2000" in summary.baseline.scores)
    rows, columns = (count * len(parameters), 1) if stacked else (len(parameters), count)
    if (rows, columns) == (1, 4):  # A row of four would be too wide for a page.
        rows = columns = 2
    figure = new_figure(_PANEL_WIDTH * columns, _PANEL_HEIGHT * rows)
    grid = figure.subplots(rows, columns, squeeze=False).reshape(-1, count)
    for panels, parameter in zip(grid, parameters, strict=True):
        _show_sweep(list(panels), summary, parameter, styles)
    styles.add_legend(figure)
    return figure


def _show_sweep(panels: Sequence[Axes], summary: Summary, parameter: str, styles: Styles) -> None:
    sweep = summary.sweep_with_base(parameter)
    curves, unused = curves_of(sweep), iter(panels[1:])
    _show_scores(panels[0], curves, "cpsnr", styles)
    _name(panels[0], "CPSNR (dB)", "Quality; higher is better")
    if parameter == "lux" and summary.lux_sweep:
        _mark_quality(panels[0], summary.lux_sweep.quality_db)
    if any(result.against for result in summary.results):
        _show_cfa_leads(next(unused), curves, styles, summary)
    if method_pairs(summary.results):
        _show_method_leads(next(unused), sweep, styles, summary)
    if "ciede2000" in summary.baseline.scores:
        _show_scores(panels[-1], curves, "ciede2000", styles)
        _name(panels[-1], "CIEDE2000", "Color error; lower is better")
    for axes in panels:
        _mark_values(axes, parameter, list(sweep))
        if parameter == "lux":
            _shade_unusable(axes, sweep)


def _name(axes: Axes, unit: str, title: str) -> None:
    axes.set_ylabel(unit)
    axes.set_title(wrapped(title, _PANEL_WIDTH - 0.9), fontsize=TITLE_POINTS, parse_math=False)


def _show_scores(axes: Axes, curves: Curves, metric: str, styles: Styles) -> None:
    for names, curve in curves.items():
        scores = [result.scores[metric] for result in curve.values()]
        axes.plot(list(curve), scores, **styles.of(*names))


def _show_cfa_leads(axes: Axes, curves: Curves, styles: Styles, summary: Summary) -> None:
    baseline = summary.baseline.cfa
    leads = {
        names: {value: lead for value, result in curve.items() if (lead := result.lead)}
        for names, curve in curves.items()
        if names[0] != baseline
    }
    title = f"Lead over {baseline}"
    if len(styles.methods) > 1:
        title += " under the same method"
        if any(result.is_against_another_method for result in summary.swept):
            title += " where it applies"
    _show_leads(axes, leads, styles, title, summary.image_count)
    axes.axhline(0, color=styles.of(baseline, styles.methods[0])["color"], linewidth=1, zorder=1)


def _show_method_leads(axes: Axes, sweep: Sweep, styles: Styles, summary: Summary) -> None:
    """The first method's lead over each other one, in the style of that other one."""
    first = method_pairs(summary.results)[0][0].demosaic
    leads: dict[tuple[str, str], dict[float, PairedDifference]] = {}
    for value, results in sweep.items():
        for ours, other in method_pairs(results):
            if ours.demosaic == first:
                leads.setdefault((other.cfa, other.demosaic), {})[value] = ours.lead_over(other)
    others = {method for _, method in leads}
    title = f"Lead of {first} over {others.pop() if len(others) == 1 else 'each other method'}"
    _show_leads(axes, leads, styles, title, summary.image_count)
    axes.axhline(0, color="0.4", linewidth=1, zorder=1)


def _show_leads(
    axes: Axes,
    leads: Mapping[tuple[str, str], Mapping[float, PairedDifference]],
    styles: Styles,
    title: str,
    image_count: int,
) -> None:
    for names, curve in leads.items():
        axes.plot(list(curve), [lead.mean for lead in curve.values()], **styles.of(*names))
    step = min(_BAR_STEP, _BAR_SPREAD / len(leads))
    for index, (line, curve) in enumerate(zip(axes.get_lines(), leads.values(), strict=True)):
        bars = [
            axes.vlines(value, *lead.interval, color=line.get_color(), alpha=0.55)
            for value, lead in curve.items()
            if lead.interval
        ]
        # Each curve stands a little aside with its bars, so that these do not hide each other.
        inches = step * (index - (len(leads) - 1) / 2)
        for artist in (line, *bars):
            aside = ScaledTranslation(inches, 0, axes.figure.dpi_scale_trans)
            artist.set_transform(axes.transData + aside)
    title += ", with 95% intervals" if image_count > 1 else ", on one image"
    _name(axes, "difference in CPSNR (dB)", title)


def _mark_quality(axes: Axes, quality: float) -> None:
    axes.axhline(quality, color="0.6", linewidth=1, zorder=1)
    axes.margins(y=0.1)
    label, place = f"goal: {quality:g} dB", axes.get_yaxis_transform()
    axes.annotate(label, (0, quality), (4, 3), place, "offset points", color="0.35", fontsize=8)


def _shade_unusable(axes: Axes, sweep: Sweep) -> None:
    """A gray band over each run of unusable levels, which reaches halfway to its neighbors."""
    left, right = axes.get_xlim()
    middles = [math.sqrt(a * b) for a, b in itertools.pairwise(sweep)]
    spans = zip(sweep.values(), itertools.pairwise([left, *middles, right]), strict=True)
    for usable, group in itertools.groupby(spans, lambda pair: Standing(pair[0]).usable):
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
    axes.set_xticks(marked, [f"{float(f'{value:.3g}'):g}" for value in marked])
    axes.minorticks_off()
