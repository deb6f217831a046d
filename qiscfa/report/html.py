"""The pieces of an HTML page. Each takes plain text and escapes it, unless it says otherwise."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from PIL import Image
from torch import Tensor

from qiscfa.figures.drawing import atom_colors
from qiscfa.files.images import to_pixels

_MAX_SHOWN, _MAX_OUTLINED = 32, 12  # Pixels on a side of an atom.
_ATOM_SIZE = 36  # Pixels of the page.
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 76rem;
  margin: 1.5rem auto; padding: 0 1rem }
h1 { font-size: 1.35rem; line-height: 1.35; font-weight: 600 } h2 { margin: 2rem 0 .6rem }
h3 { font-size: 1em; margin: 1.5rem 0 .4rem } h1, p, dl { max-width: 56rem }
h1, h2, h3, p, dd, li, figcaption, .name { overflow-wrap: anywhere }
.note, small { color: #555 } small { display: block; font-size: 12px }
.warning { background: #fff4dc; padding: .5rem .7rem }
.scroll { overflow-x: auto } table { border-collapse: collapse }
th, td { padding: .3rem .7rem; border-bottom: 1px solid #ddd; text-align: right;
  font-variant-numeric: tabular-nums } td { white-space: nowrap } th { vertical-align: bottom }
.text { text-align: left } td.text { white-space: normal } thead + * th, tbody + * th {
  padding-top: 1rem }
.cfa { display: flex; align-items: center; gap: .5rem } .name { min-width: 4.5rem }
.atom { flex: none; outline: 1px solid #555 } .atom.ruled { stroke: #555; stroke-width: .5px }
.atom rect { vector-effect: non-scaling-stroke }
.baseline { background: #f1f4f9 } .better { color: #14672e } .worse { color: #a3231b }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .3rem 1rem }
dt { font-weight: 600 } dd { margin: 0 } .plot { max-width: 100% }
.crops { display: flex; flex-wrap: wrap; gap: .8rem 1rem; align-items: flex-start }
figure { margin: 0; width: 290px; max-width: 100% } figcaption { font-size: 13px }
.pair, .pair + figcaption { display: flex; align-items: flex-start; gap: 2px }
.pair > *, .pair + figcaption > * { width: calc(50% - 1px) }
.triple { width: 436px } figure.triple > * > * { width: calc((100% - 4px) / 3) }
.pair img { image-rendering: pixelated } li { max-width: 54rem; margin: .25rem 0 }
.whole { position: relative; display: inline-block } .whole img { display: block; max-width: 100% }
.place { position: absolute; outline: 2px solid #ff0; box-shadow: 0 0 0 3px #000 }
@media (max-width: 700px) {
  h1 { font-size: 1.15rem } table { font-size: 13px } th, td { padding: .3rem .35rem }
  dl { display: block } dd { margin-bottom: .5rem }
}
"""


def page(title: str, parts: Iterable[str]) -> bytes:
    """A whole document, of parts that are markup."""
    head = (
        f'<!doctype html><html lang="en"><meta charset="utf-8">{element("title", title)}'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<style>{_STYLE}</style>"
    )
    return "\n".join([head, *parts, "</html>\n"]).encode(errors="backslashreplace")


def element(tag: str, text: str, kind: str = "") -> str:
    return around(tag, [escape(text)], kind)


def around(tag: str, parts: Iterable[str], kind: str = "") -> str:
    """An element of the class `kind`, around parts that are markup."""
    opening = f'{tag} class="{kind}"' if kind else tag
    return f"<{opening}>{''.join(parts)}</{tag}>"


def text_row(tag: str, cells: Sequence[str], labels: int) -> str:
    """The first `labels` cells are words, and the rest are figures."""
    kinds = ("text" if index < labels else "" for index in range(len(cells)))
    return around("tr", (element(tag, *pair) for pair in zip(cells, kinds, strict=True)))


def table(rows: Iterable[str]) -> str:
    """Rows that are markup. If they are too wide for the page, they scroll on their own."""
    return around("div", [around("table", rows)], "scroll")


def data_url(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def image(picture: Tensor, text: str) -> str:
    """A picture (3, H, W), and the text that stands in for it."""
    buffer = io.BytesIO()
    Image.fromarray(to_pixels(picture)).save(buffer, "PNG")
    return f'<img alt="{escape(text)}" src="{data_url(buffer.getvalue())}">'


def atom_icon(atom: Tensor) -> str:
    """The atom's filters, with outlines that show the clear ones on a white page."""
    colors = to_pixels(atom_colors(atom)[:, :_MAX_SHOWN, :_MAX_SHOWN])
    rows, columns = colors.shape[:2]
    cells = "".join(
        f'<rect x="{x}" y="{y}" width="1" height="1" fill="#{bytes(colors[y, x]).hex()}"/>'
        for y in range(rows)
        for x in range(columns)
    )
    side = max(rows, columns)
    kind, scale = "atom ruled" if side <= _MAX_OUTLINED else "atom", _ATOM_SIZE / side
    return (
        f'<svg class="{kind}" aria-hidden="true" viewBox="0 0 {columns} {rows}" '
        f'width="{columns * scale:g}" height="{rows * scale:g}" '
        f'style="margin-right: {(side - columns) * scale:g}px">{cells}</svg>'
    )
