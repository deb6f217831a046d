"""CPSNR against a swept parameter."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from qiscfa.figures.drawing import add_legend, new_figure

_AXIS = {
    "gain": "gain (photons a frame at exposure 1)",
    "crosstalk": "crosstalk, as a multiple of the camera's",
}


def sweep_plot(rows: Sequence[Mapping[str, Any]], parameter: str) -> Figure:
    curves: dict[str, list[tuple[float, float]]] = {}
    for row in rows:
        if row["sweep"] == parameter:
            curves.setdefault(f"{row['cfa']}, {row['demosaic']}", []).append(
                (row["value"], row["cpsnr"])
            )
    figure = new_figure(8, 4)
    axes = figure.subplots()
    for points in curves.values():
        axes.plot(*zip(*sorted(points), strict=True), marker="o", markersize=4)
    if parameter == "gain":
        values = sorted(value for value, _ in points)
        axes.set_xscale("log")
        axes.set_xticks(values, [f"{value:g}" for value in values])
        axes.minorticks_off()
    axes.set(xlabel=_AXIS[parameter], ylabel="CPSNR (dB)")
    axes.grid(alpha=0.3)
    add_legend(figure, axes, list(curves))
    return figure
