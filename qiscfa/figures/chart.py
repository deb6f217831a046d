"""The chart before and after correction, and the curves of accuracy against noise."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor
from torch.nn import functional

from qiscfa.colorspace import linear_to_srgb
from qiscfa.evaluation.color_chart.dynamic_range import LOWEST_DB, DynamicRange
from qiscfa.evaluation.color_chart.measure import Chart
from qiscfa.figures.drawing import (
    LINE_INCHES,
    TITLE_POINTS,
    Styles,
    add_heading,
    new_figure,
    show_image,
    wrapped,
)

_SHOWN, _GAP = 48, 3
_PANEL_INCHES = 3.4
_LABEL_WIDTH, _LABEL_HEIGHT = 0.13, 0.045  # The room for a value of mu, as shares of the axes.
_MIN_SPAN = 0.01  # Of CIEDE2000 or dB. A closer view would make rounding look like a trade-off.
_LABEL_STYLE: Mapping[str, Any] = {
    "textcoords": "offset points",
    "fontsize": 8,
    "bbox": {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.85},
}
_RATIOS = {
    "ysnr": "YSNR: luma and chroma noise",
    "ysnr_temporal": "YSNR without the fixed pattern",
    "luma_snr": "luma noise alone",
    "chroma_snr": "chroma noise alone",
}


def chart_sheet(charts: Mapping[str, Chart], title: str) -> Figure:
    names = [wrapped(label, _PANEL_INCHES) for label in charts]
    height = sum(2.65 + LINE_INCHES * len(name.splitlines()) for name in names)
    figure = new_figure(3 * (_PANEL_INCHES + 0.2), height + 0.2)
    key = "Error is the mean CIEDE2000 without noise; YSNR is the gray patch's signal to noise."
    add_heading(figure, title, key)
    grid = figure.subplots(len(charts), 3, squeeze=False)
    for (left, middle, right), name, chart in zip(grid, names, charts.values(), strict=True):
        figures = chart.figures
        before = "dyes unmixed, no fitted matrix" if chart.unmixed else "white balance only"
        show_image(
            left,
            _lay_out(chart.before),
            f"{name}\n{before}: error {figures['delta_e_uncorrected']:.2f}",
        )
        show_image(
            middle,
            _lay_out(chart.after),
            f"fitted matrix: error {figures['delta_e']:.2f}, YSNR {figures['ysnr']:.1f} dB\n"
            f"temporal YSNR {figures['ysnr_temporal']:.1f} dB, "
            f"fixed pattern {figures['pattern_share']:.0%}",
        )
        show_image(right, _lay_out(chart.reference), "true colors")
    return figure


def tradeoff_plot(charts: Mapping[str, Chart]) -> Figure:
    figure, styles = new_figure(7.5, 4.8), Styles(map(_cfa_and_method, charts))
    axes = figure.subplots()
    for label, chart in charts.items():
        style = styles.of(*_cfa_and_method(label))
        axes.plot(*([point[k] for point in chart.tradeoff] for k in ("delta_e", "ysnr")), **style)
        chosen = chart.figures["delta_e"], chart.figures["ysnr"]
        axes.scatter(*chosen, 130, facecolors="none", edgecolors=[style["color"]])
    axes.set(xlabel="color error (mean CIEDE2000)", ylabel="YSNR of the gray patch (dB)")
    axes.margins(0.14, 0.08)
    axes.set(xlim=_widened(*axes.get_xlim()), ylim=_widened(*axes.get_ylim()))
    axes.grid(alpha=0.3)
    _label_mu(axes, charts, styles)
    add_heading(
        figure,
        "Color error against noise; the upper left is best.",
        "Each point is a color matrix, fitted with a weight mu on noise (--mu).",
        f"Rings mark the matrices in use, with mu {next(iter(charts.values())).mu:g}.",
    )
    styles.add_legend(figure)
    return figure


def exposure_plot(charts: Mapping[str, Chart]) -> Figure:
    figure, styles = new_figure(12, 3.8), Styles(map(_cfa_and_method, charts))
    panels = figure.subplots(1, len(_RATIOS), sharex=True, sharey=True)
    for axes, (name, title) in zip(panels, _RATIOS.items(), strict=True):
        for label, chart in charts.items():
            # A saturated or dark patch has no noise, so its ratio would dwarf the others.
            points = [p for p in chart.exposures if not (p["saturated"] or p["too_dark"])]
            curve = ([point[key] for point in points] for key in ("exposure", name))
            axes.plot(*curve, **styles.of(*_cfa_and_method(label)))
        axes.set_title(title, fontsize=TITLE_POINTS)
        axes.set_xlabel("light, as a multiple of the chart's")
        axes.grid(alpha=0.3)
    swept = [point["exposure"] for point in next(iter(charts.values())).exposures]
    panels[0].set_xlim(swept[0] / 1.5, swept[-1] * 1.5)
    panels[0].set_xscale("log", base=2)
    marked = swept[::2]
    panels[0].set_xticks(marked, [f"1/{1 / x:g}" if x < 1 else f"{x:g}" for x in marked])
    panels[0].set_ylabel("signal to noise (dB)")
    add_heading(
        figure,
        "The gray patch's signal to noise against light. A curve stops where the patch saturates "
        "the sensor, or is too dark to measure.",
    )
    styles.add_legend(figure)
    return figure


def dynamic_range_plot(ranges: Mapping[str, DynamicRange]) -> Figure:
    figure, styles = new_figure(11, 4.6), Styles((cfa, "") for cfa in ranges)
    curves = {
        "its brightness": {cfa: each.brightness for cfa, each in ranges.items()},
        "the noisiest of its red, green and blue": {
            cfa: each.color for cfa, each in ranges.items() if each.color
        },
    }
    curves = {title: by_cfa for title, by_cfa in curves.items() if by_cfa}
    (panels,) = figure.subplots(1, len(curves), sharex=True, sharey=True, squeeze=False)
    for axes, (title, by_cfa) in zip(panels, curves.items(), strict=True):
        for cfa, (lux, snr, span) in by_cfa.items():
            label = f"{span.decibels:.1f} dB, {span.stops:.1f} stops" if span else "none"
            axes.plot(lux, snr, **styles.of(cfa, ""), markevery=8, label=label)
        axes.axhline(0, color="0.3", linewidth=0.8)
        axes.set_title(title, fontsize=TITLE_POINTS)
        axes.set(xscale="log", xlabel="light on the scene (lux)")
        axes.grid(alpha=0.3)
        axes.legend(title="dynamic range", loc="upper left", fontsize=8, title_fontsize=8)
    highest = max(LOWEST_DB, *(max(each.brightness.snr) for each in ranges.values()))
    panels[0].set(ylim=(LOWEST_DB, highest + 12), ylabel="signal to noise of one pixel (dB)")
    add_heading(
        figure,
        "The gray patch's exposure-referred signal to noise, before demosaicking. The dynamic "
        "range is the span of light over which it is at least 0 dB.",
    )
    styles.add_legend(figure)
    return figure


def _cfa_and_method(label: str) -> tuple[str, str]:
    """The CFA and the method of a label such as "bayer, frequency". It may name a CFA alone."""
    cfa, comma, method = label.rpartition(", ")
    return (cfa, method) if comma else (label, "")


def _widened(low: float, high: float) -> tuple[float, float]:
    margin = max(0.0, _MIN_SPAN - (high - low)) / 2
    return low - margin, high + margin


def _label_mu(axes: Axes, charts: Mapping[str, Chart], styles: Styles) -> None:
    """Write mu beside each point that has room for it, starting from the curves' far ends."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    width, height = _LABEL_WIDTH * (right - left), _LABEL_HEIGHT * (top - bottom)
    taken = [(chart.figures["delta_e"], chart.figures["ysnr"]) for chart in charts.values()]
    marks = [(p["delta_e"], p["ysnr"]) for chart in charts.values() for p in chart.tradeoff]
    for points in zip(*(chart.tradeoff[::-1] for chart in charts.values()), strict=True):
        for label, point in zip(charts, points, strict=True):
            x, y = point["delta_e"], point["ysnr"]
            hides_a_mark = any(0 < u - x < width and 0 < y - v < height for u, v in marks)
            if not hides_a_mark and all(
                abs(x - u) > width or abs(y - v) > height for u, v in taken
            ):
                taken.append((x, y))
                rounded = float(f"{point['mu']:.2g}")
                text, color = f"mu {rounded:g}", styles.of(*_cfa_and_method(label))["color"]
                axes.annotate(text, (x, y), (5, -9), color=color, **_LABEL_STYLE)


def _lay_out(patches: Tensor) -> Tensor:
    framed = functional.pad(linear_to_srgb(patches[..., :_SHOWN, :_SHOWN]), (_GAP,) * 4)
    return framed.unflatten(0, (4, 6)).permute(2, 0, 3, 1, 4).flatten(3).flatten(1, 2)
