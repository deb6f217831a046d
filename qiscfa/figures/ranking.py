"""The cameras of one light in rows: their CPSNR, and their paired leads with intervals."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qiscfa.evaluation.results import Result, best_first, method_pairs
from qiscfa.evaluation.standing import loses_color
from qiscfa.evaluation.summary import Summary
from qiscfa.figures.drawing import TITLE_POINTS, Styles, new_figure, text_width, wrapped

_PANEL_WIDTH, _NAME_WIDTH, _ROW_HEIGHT, _MARGIN = 2.7, 2.4, 0.24, 1.0  # Inches.
_NAME_POINTS = 9


def ranking_plot(summary: Summary) -> Figure:
    """Below the ranking, the methods are compared with each other, if there are several."""
    ranking, pairs = best_first(summary.results), method_pairs(summary.results)
    styles = Styles((result.cfa, result.demosaic) for result in summary.results)
    names = [f"{r.cfa}, {r.demosaic}{' (loses color)' * loses_color(r)}" for r in ranking]
    versus = [f"{ours.cfa}: {ours.demosaic} \N{MINUS SIGN} {b.demosaic}" for ours, b in pairs]
    blocks = [
        [wrapped(name, _NAME_WIDTH, _NAME_POINTS) for name in b] for b in (names, versus) if b
    ]
    heights = [_ROW_HEIGHT * len(b) * (1 + max(name.count("\n") for name in b)) for b in blocks]
    has_rivals = any(result.against for result in ranking)
    widest = max(text_width(name, _NAME_POINTS) for block in blocks for name in block)
    width = widest + 0.4 + _PANEL_WIDTH * (1 + has_rivals)
    figure = new_figure(width, sum(heights) + _MARGIN * len(blocks))
    grid = figure.add_gridspec(len(blocks), 1 + has_rivals, height_ratios=heights)

    scores = figure.add_subplot(grid[0, 0])
    for row, result in enumerate(ranking):
        scores.plot(result.cpsnr, row, **styles.of(result.cfa, result.demosaic))
    light = "" if summary.lux is None else f" at {summary.lux:g} lux"
    title = f"Quality{light}" if summary.standing.usable else f"No picture is usable{light}"
    _name(scores, blocks[0], title, "mean CPSNR (dB)")
    unit = "difference in CPSNR (dB)" + ", 95% interval" * (summary.image_count > 1)
    if has_rivals:
        leads = figure.add_subplot(grid[0, 1])
        _show_leads(leads, [(result, result.against) for result in ranking], styles)
        _name(leads, [""] * len(ranking), f"Lead over {summary.baseline.cfa}", unit)
    if pairs:
        methods = figure.add_subplot(grid[1, :])
        _show_leads(methods, pairs, styles)
        _name(methods, blocks[1], "Method against method", unit)
    return figure


def _show_leads(axes: Axes, pairs: Sequence[tuple[Result, Result | None]], styles: Styles) -> None:
    axes.axvline(0, color="0.4", linewidth=1, zorder=1)
    for row, (ours, other) in enumerate(pairs):
        if other is not None:
            lead, style = ours.lead_over(other), styles.of(ours.cfa, ours.demosaic)
            axes.plot(lead.mean, row, **style)
            if lead.interval:
                axes.hlines(row, *lead.interval, color=style["color"])


def _name(axes: Axes, rows: Sequence[str], title: str, unit: str) -> None:
    axes.set_yticks(range(len(rows)), rows, fontsize=_NAME_POINTS, parse_math=False)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_title(wrapped(title, _PANEL_WIDTH), fontsize=TITLE_POINTS, parse_math=False)
    axes.set_xlabel(unit, fontsize=_NAME_POINTS)
    axes.locator_params("x", nbins=5)
    axes.grid(alpha=0.3)
