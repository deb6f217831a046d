"""The comparison sheet: one row for each camera, from its atom to its error."""

from collections.abc import Mapping

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from qiscfa.evaluation.results import PLAIN_SUM
from qiscfa.evaluation.simulation import SimulationResult
from qiscfa.figures.drawing import (
    LINE_INCHES,
    add_heading,
    busiest_crop,
    new_figure,
    show_atom,
    show_image,
    tinted,
    wrapped,
)

_CROP = 64
_ERROR_GAIN = 5
_PANEL_INCHES = 1.75


def comparison_sheet(simulations: Mapping[str, SimulationResult], title: str) -> Figure:
    first = next(iter(simulations.values()))
    rows, columns = busiest_crop(first.detail, _CROP)
    crop = (slice(None), rows, columns)
    count = 6 + (first.frame is not None) + (first.plain_sum is not None)
    names = [wrapped(label, _PANEL_INCHES) for label in simulations]
    height = sum(_PANEL_INCHES + 0.25 + LINE_INCHES * len(name.splitlines()) for name in names)
    figure = new_figure((_PANEL_INCHES + 0.2) * count, height + 0.2)
    key = "The panels on the right enlarge the yellow square. In the error, mid-gray is none."
    add_heading(figure, title, key)
    grid = figure.subplots(len(simulations), count, squeeze=False)
    for line, label, stages in zip(grid, names, simulations.values(), strict=True):
        show_atom(line[0], stages.atom, label)
        name, key = ("PSNR-mu", "psnr-mu") if "psnr-mu" in stages.scores else ("CPSNR", "cpsnr")
        show_image(line[1], stages.image, f"{name} {stages.scores[key]:.2f} dB")
        corner, size = (columns.start - 0.5, rows.start - 0.5), rows.stop - rows.start
        line[1].add_patch(Rectangle(corner, size, size, fill=False, color="yellow"))
        error = 0.5 + _ERROR_GAIN * (stages.image.clamp(0, 1) - stages.target)
        panels = {
            "target": stages.target,
            "one binary frame": None if stages.frame is None else stages.frame[:1],
            "mosaic": tinted(stages.mosaic, stages.atom),
            f"plain sum, {stages.scores.get(PLAIN_SUM, 0):.2f} dB": stages.plain_sum,
            "reconstruction" if stages.plain_sum is None else "aligned": stages.image,
            f"error, times {_ERROR_GAIN}": error,
        }
        present = [(name, image) for name, image in panels.items() if image is not None]
        for axes, (name, image) in zip(line[2:], present, strict=True):
            show_image(axes, image[crop], name)
    return figure
