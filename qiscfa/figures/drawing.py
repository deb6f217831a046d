"""Pieces that the figures share."""

import contextlib
import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import torch
from matplotlib import colormaps, rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from torch import Tensor
from torch.nn import functional

from qiscfa.atoms.checks import stacked
from qiscfa.files.images import to_pixels
from qiscfa.files.storage import PathLike, write_bytes
from qiscfa.ops.periodic import tile

TITLE_POINTS = 10
LINE_INCHES = 0.18  # The height of a line of a title.
_INDENT = 0.1  # Inches.
_HINTING = 1.06  # Text on the screen may be this much wider than its outlines.
_COLORS = (
    *(colormaps["tab10"](index) for index in range(10)),
    *(colormaps["tab20b"](hue + shade) for shade in range(4) for hue in range(0, 20, 4)),
)
# Journals refuse Type 3 fonts. Without dates and random names, a figure's bytes repeat.
_VECTORS: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "qiscfa"}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_MARKERS = "osD^vPX"  # They tell the curves apart in gray, too.
_NAME_INCHES, _HANDLE_INCHES, _LEGEND_POINTS = 2.6, 0.8, 9


def new_figure(width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), dpi=100)
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.08)
    return figure


@contextlib.contextmanager
def ignore_missing_glyphs() -> Iterator[None]:
    """Users' names may have characters that the font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save_figure(figure: Figure, path: PathLike) -> None:
    write_bytes(path, figure_bytes(figure, Path(path).suffix[1:].lower() or "png"))


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """The content of a file of that `kind`, such as "png" or "pdf"."""
    content = io.BytesIO()
    with ignore_missing_glyphs(), rc_context(_VECTORS):
        figure.savefig(content, format=kind, metadata=_UNDATED.get(kind))
    return content.getvalue()


@ignore_missing_glyphs()
def text_width(text: str, points: float) -> float:
    """Of the longest line, in inches."""
    font, measure = FontProperties(size=points), text_to_path.get_text_width_height_descent
    return max(measure(line, font, ismath=False)[0] for line in text.split("\n")) * _HINTING / 72


def wrapped(text: str, width: float, points: float = TITLE_POINTS) -> str:
    """`text` in lines of at most `width` inches. What cannot be printed is escaped."""
    text = lines = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    letters = len(text)
    while letters > 1 and (widest := text_width(lines, points)) > width:
        letters = max(1, min(letters - 1, int(letters * width / widest)))
        lines = textwrap.fill(text, letters)
    return lines


@ignore_missing_glyphs()
def make_room_for(figure: Figure, artist: Artist) -> None:
    """Add the room that a title or a legend takes, so that the panels keep their size."""
    figure.set_figheight(figure.get_figheight() + artist.get_window_extent().height / figure.dpi)


def add_heading(figure: Figure, *paragraphs: str) -> None:
    """Write above all panels. It may hold users' text, so none of it is markup."""
    width = figure.get_figwidth()
    lines = [wrapped(line, width - 2 * _INDENT) for line in "\n".join(paragraphs).split("\n")]
    style = {"x": _INDENT / width, "ha": "left", "fontsize": TITLE_POINTS, "color": "0.25"}
    make_room_for(figure, figure.suptitle("\n".join(lines), parse_math=False, **style))


def show_image(axes: Axes, image: Tensor, title: str = "") -> None:
    """Draw (3, H, W) or (1, H, W), with square pixels when enlarged."""
    axes.imshow(to_pixels(image), cmap="gray", vmin=0, vmax=255)
    axes.set_title(title, fontsize=TITLE_POINTS, parse_math=False)
    # The layout leaves too little room for the title of a panel that is centered in its cell.
    axes.set(xticks=[], yticks=[], anchor="N")


def atom_colors(atom: Tensor) -> Tensor:
    """The color of each pixel's filter, (3, M, N); the layers of a stacked pixel add up."""
    return stacked(atom).detach().sum(0).clamp(0, 1)


def show_atom(axes: Axes, atom: Tensor, title: str = "") -> None:
    show_image(axes, atom_colors(atom), title)
    rows, columns = atom.shape[-2:]
    if max(rows, columns) <= 16:
        axes.hlines(torch.arange(rows - 1) + 0.5, -0.5, columns - 0.5, color="black", linewidth=0.6)
        axes.vlines(torch.arange(columns - 1) + 0.5, -0.5, rows - 0.5, color="black", linewidth=0.6)


def tinted(raw: Tensor, atom: Tensor) -> Tensor:
    """Show exposures (S, H, W) in the colors of their filters: (3, H, W)."""
    filters = tile(stacked(atom).detach().clamp_min(0), *raw.shape[-2:])  # Dyes go below 0.
    return (filters * raw[:, None] / filters.sum(1, keepdim=True).clamp_min(1e-6)).sum(0)


def busiest_crop(image: Tensor, size: int) -> tuple[slice, slice]:
    """The square of (3, H, W) with the most fine detail, where methods differ most."""
    size = min(size, *image.shape[1:])
    step = max(1, size // 4)
    detail = image.diff(dim=1, append=image[:, -1:]).abs()
    detail += image.diff(dim=2, append=image[:, :, -1:]).abs()
    totals = functional.avg_pool2d(detail.sum(0, keepdim=True), size, step)[0]
    row, column = divmod(int(totals.argmax()), totals.shape[1])
    return slice(row * step, row * step + size), slice(column * step, column * step + size)


class Styles:
    """Curves of several cameras: a color for each CFA, and a line style for each method."""

    def __init__(self, cameras: Iterable[tuple[str, str]]) -> None:
        cfas, methods = zip(*cameras, strict=True)
        self.cfas, self.methods = list(dict.fromkeys(cfas)), list(dict.fromkeys(methods))

    def of(self, cfa: str, method: str) -> dict[str, Any]:
        """Keywords for `Axes.plot`."""
        index = self.cfas.index(cfa)
        return {
            "color": _COLORS[index % len(_COLORS)],
            "marker": _MARKERS[index % len(_MARKERS)],
            "markersize": 4,
            "linestyle": _dashes(self.methods.index(method)),
        }

    def add_legend(self, figure: Figure) -> None:
        """Name the CFAs, and the methods if there are several, in new room below the panels."""
        entries = [(cfa, self.of(cfa, self.methods[0])) for cfa in self.cfas]
        if len(self.methods) > 1:
            entries = [
                (cfa, style | {"linestyle": "none", "markersize": 7}) for cfa, style in entries
            ]
            entries += [
                (method, {"color": "0.2", "linestyle": _dashes(index)})
                for index, method in enumerate(self.methods)
            ]
        names = [wrapped(name, _NAME_INCHES, _LEGEND_POINTS) for name, _ in entries]
        column = max(text_width(name, _LEGEND_POINTS) for name in names) + _HANDLE_INCHES
        legend = figure.legend(
            [Line2D([], [], **style) for _, style in entries],
            names,
            loc="outside lower center",
            ncols=max(1, int(figure.get_figwidth() / column)),
            fontsize=_LEGEND_POINTS,
            handlelength=3,
            frameon=False,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)  # Names are users' text, so none of it is markup.
        make_room_for(figure, legend)


def _dashes(index: int) -> Any:
    """Solid, dashed, dotted, and then a dash with more and more dots."""
    return ("-", "--", ":")[index] if index < 3 else (0, (5, 1.5) + (1, 1.5) * (index - 2))
