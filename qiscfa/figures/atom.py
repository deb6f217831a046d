"""An atom, its carriers, the spectrum of a photograph under it, and the search that found it."""

import math
from collections.abc import Sequence

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from qiscfa.atoms.files import AtomRecord
from qiscfa.capture.mosaic import WeightedMosaic
from qiscfa.colorspace import LUMA_CHROMA
from qiscfa.criteria import luma_chroma
from qiscfa.figures.drawing import (
    LINE_INCHES,
    TITLE_POINTS,
    add_heading,
    new_figure,
    show_atom,
    wrapped,
)
from qiscfa.files.images import read_image, sample_images

_PLANES = (
    ("luma", "0.35", "s"),
    ("chroma alpha", "tab:green", "o"),
    ("chroma beta", "tab:red", "D"),
)
_MEASURES = {"gamma_c": "chroma gain (gamma_c)"}
_PI = "\N{GREEK SMALL LETTER PI}"
_PANEL_INCHES = 2.8
_MAX_LETTERED = 24  # Pixels a side. Beyond it, letters would be too small to read.
_KEY = (
    "A CFA shifts a scene's luma (brightness) and its two chromas (color differences) to these "
    "carrier frequencies. The farther chroma lies from luma, the less it mixes with fine detail."
)


def atom_figure(
    record: AtomRecord, title: str, history: Sequence[float] = (), measure: str = ""
) -> Figure:
    count, (rows, columns) = 4 if len(history) > 1 else 3, record.atom.shape[-2:]
    name = wrapped(title, _PANEL_INCHES)
    height = _PANEL_INCHES + 1.6 + LINE_INCHES * name.count("\n")
    figure = new_figure((_PANEL_INCHES + 0.65) * count, height)
    add_heading(figure, _KEY)
    panels = figure.subplots(1, count)
    show_atom(panels[0], record.atom.clamp(0, 1), name)  # Dyes' weights may lie beyond.
    panels[0].set_xlabel(f"the atom: {rows} by {columns} pixels")
    if record.letters is not None and max(rows, columns) <= _MAX_LETTERED:
        _show_letters(panels[0], record.letters)
    _show_carriers(panels[1], record)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    _show_spectrum(panels[2], record.atom)
    if count == 4:
        panels[3].plot(range(1, len(history) + 1), history, marker=".")
        panels[3].set(xlabel="step", ylabel=_MEASURES.get(measure, measure), box_aspect=1)
        panels[3].set_anchor("N")
        panels[3].set_title("progress of the search", fontsize=TITLE_POINTS)
        panels[3].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _show_letters(axes: Axes, letters: str) -> None:
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}
    rows = letters.split("/")
    points = min(9, 110 / max(len(rows), len(rows[0])))
    for y, row in enumerate(rows):
        for x, letter in enumerate(row):
            axes.text(x, y, letter, ha="center", va="center", fontsize=points, bbox=backing)


def _frequency_axes(axes: Axes, title: str, limit: float) -> None:
    axes.set(xlim=(-limit, limit), ylim=(limit, -limit), aspect="equal", anchor="N")
    axes.set(xlabel="horizontal frequency (radians a pixel)", ylabel="vertical frequency")
    axes.set_title(title, fontsize=TITLE_POINTS)
    for set_ticks in (axes.set_xticks, axes.set_yticks):
        set_ticks([-1, 0, 1], [f"-{_PI}", "0", _PI])


def _show_carriers(axes: Axes, record: AtomRecord) -> None:
    basis = record.basis or LUMA_CHROMA
    planes = luma_chroma(record.atom, basis)
    strengths = torch.fft.fft2(planes, norm="forward").abs().square().sum(0).sqrt()
    # Both ends of each axis are drawn, since they are the same frequency.
    u, v = (torch.arange(-(length // 2), length // 2 + 1) for length in planes.shape[-2:])
    y, x = torch.meshgrid(2 * u / planes.shape[-2], 2 * v / planes.shape[-1], indexing="ij")
    carriers = strengths[:, u[:, None], v]
    for plane, weights, (name, color, marker) in zip(carriers, basis, _PLANES, strict=True):
        shown = plane > 2e-3
        style = {"marker": marker, "facecolors": "none", "edgecolors": color}
        axes.scatter(x[shown].tolist(), y[shown].tolist(), (700 * plane[shown]).tolist(), **style)  # type: ignore[arg-type]
        axes.scatter([], [], 40, label=f"{name}: {_formula(weights)}", **style)  # type: ignore[arg-type]
    _frequency_axes(axes, "carriers (area shows amplitude)", 1.2)


def _formula(weights: Sequence[float]) -> str:
    """A row of the basis as a sum, such as "-R + 2G - B"."""
    terms = []
    for weight, channel in zip(weights, "RGB", strict=True):
        factor = "" if abs(weight) == 1 else f"{abs(weight):.3g}"
        terms += [f"{'-' if weight < 0 else '+'} {factor}{channel}"] if weight else []
    text = " ".join(terms)
    return text[2:] if text.startswith("+") else f"-{text[2:]}"


def _show_spectrum(axes: Axes, atom: Tensor) -> None:
    raw = WeightedMosaic(atom)(read_image(sample_images()[0])[None])[0]
    window = torch.hann_window(raw.shape[-2])[:, None] * torch.hann_window(raw.shape[-1])
    power = torch.fft.fftshift(torch.fft.fft2(raw * window, norm="ortho").abs().square().sum(0))
    level = torch.nn.functional.avg_pool2d(power[None], 2)[0].log10()
    low = level.quantile(0.02).item()
    axes.imshow(level, cmap="magma", extent=(-1, 1, 1, -1), vmin=low, vmax=low + math.log10(3e4))
    _frequency_axes(axes, "a mosaicked photograph's log spectrum", 1)
