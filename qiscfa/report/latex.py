"""Tables as LaTeX, in ASCII, that need only booktabs and fit the page of a plain article."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from qiscfa.report.paper_tables import (
    DOWN,
    GRAY,
    MINUS,
    PLUS_MINUS,
    TIE,
    UP,
    Cell,
    PaperTable,
    TableRow,
)
from qiscfa.report.tables import in_even_parts

_OPENING = r"""% Compile this file with pdflatex, or \input it in a paper that loads booktabs.
% The next lines make it a whole document unless it is read inside one.
\expandafter\ifx\csname @nodocument\endcsname\relax\def\qiscfaend{}\else
\documentclass{article}\usepackage{booktabs}\begin{document}\def\qiscfaend{\end{document}}\fi
"""
# In points at \footnotesize: the text of a plain article, and the space between two columns.
_PAGE_WIDTH, _GAP = 345, 8
_NAME_WIDTH, _HEADING_WIDTH = 95, 70  # Wider texts are wrapped.
_LINES_A_TABLE = 42
_TABLES_BETWEEN_FLUSHES = 16  # LaTeX can hold back only so many floats.
_LONGEST_WORD = 10  # In a wrapped text, longer words may break anywhere.

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho"
_GREEK += " varsigma sigma tau upsilon phi chi psi omega"
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_MATH = {
    **{
        chr(0x3B1 + i): name if name == "o" else f"\\{name}"
        for i, name in enumerate(_GREEK.split())
    },
    **dict(zip("ΓΔΘΛΞΠΣΥΦΨΩ", (f"\\{name}" for name in _CAPITALS.split()), strict=True)),
    **{UP: r"\uparrow", DOWN: r"\downarrow", TIE: r"\dagger", GRAY: r"\ddagger"},
    **{MINUS: "-", PLUS_MINUS: r"\pm", "\N{MULTIPLICATION SIGN}": r"\times", "°": r"^\circ"},
    **{"\\": r"\backslash", "<": "<", ">": ">", "|": "|", "{": r"\{", "}": r"\}", "*": "*"},
    **{"²": "^2", "³": "^3", "→": r"\rightarrow", "≤": r"\leq", "≥": r"\geq", "·": r"\cdot"},
}
_SYMBOLS = {
    **{symbol: f"${command}$" for symbol, command in _MATH.items()},
    **{symbol: f"\\{symbol}" for symbol in "#%&_"},
    **{symbol: f"\\{symbol}{{}}" for symbol in "^~`"},
    **{"$": r"{\char36}", '"': r"\texttt{\char34}", "[": "{[}", "]": "{]}"},
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}"},
    **{"\N{EN DASH}": "{--}", "\N{EM DASH}": "{---}", "\N{RIGHT SINGLE QUOTATION MARK}": "{'}"},
}
# The command for each combining accent.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)


def as_latex(tables: Sequence[PaperTable], conditions: Mapping[str, str]) -> bytes:
    """The `conditions` become comments, from which an author can write the paper's text."""
    comments = "".join(f"% {topic}: {escape(line)}.\n" for topic, line in conditions.items())
    floats = [text for table in tables for text in _floats(table)]
    groups = ("\n".join(group) for group in in_even_parts(floats, _TABLES_BETWEEN_FLUSHES))
    parts = [_OPENING, comments, "\\clearpage\n".join(groups), "\\qiscfaend\n"]
    return "\n".join(parts).encode("ascii")


def escape(text: str, *, breakable: bool = False) -> str:
    """LaTeX that prints `text`. A character that pdflatex lacks is shown by its code point."""
    words = []
    for word in unicodedata.normalize("NFC", text).split(" "):
        may_break = breakable and _width(word) > _LONGEST_WORD * _width("n")
        words.append((r"\hspace{0pt}" if may_break else "").join(map(_character, word)))
    return re.sub(r"(?<!\{)(?<!\{-)([-'])(?=\1)", r"\1{}", " ".join(words))  # No ligatures.


def _character(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if character.isascii() and character.isprintable():
        return character
    parts = unicodedata.normalize("NFKD", character)
    base, accents = parts[0], parts[1:]
    if not accents and base != character:  # Such as the micro sign, which is a mu.
        return _character(base)
    if base.isascii() and base.isalpha() and all(accent in _ACCENTS for accent in accents):
        for accent in accents:
            base = f"\\{_ACCENTS[accent]}{{{base}}}"
        return base
    return f"{{[U+{ord(character):04X}]}}"


def _width(text: str) -> float:
    """In points at \\footnotesize, rounded up."""

    def of(character: str) -> float:
        if "U+" in _character(character):
            return 42
        if character in " .,:;()[]|!'-fijlt":
            return 3.4
        if character in "mwMW%@&#\N{EM DASH}":
            return 8.8
        if character.isdigit() or (character.isascii() and character.islower()):
            return 4.3 if character.isdigit() else 4.8
        return 6.9

    return sum(map(of, text))


def _floats(table: PaperTable) -> Iterator[str]:
    """A table that is too wide or too long for a page continues in further ones."""
    names = [["CFA", *(row.cfa for row in table.rows)], ["Method", *(r.method for r in table.rows)]]
    name_widths = [min(_NAME_WIDTH, max(map(_width, column))) for column in names]
    caption = table.caption
    for columns in _side_by_side(table, _PAGE_WIDTH - sum(name_widths) - 2 * _GAP):
        for rows in _pages(table.rows):
            headings = [_wrapped(table.headings[i], _HEADING_WIDTH, "raggedleft") for i in columns]
            yield "\n".join(
                [
                    r"\begin{table}[htbp]",
                    r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                    f"\\caption{{{escape(caption)}}}\\medskip",
                    f"\\begin{{tabular}}{{@{{}}ll{'r' * len(columns)}}}",
                    r"\toprule",
                    _line(["CFA", "Method", *headings]),
                    *_body(rows, columns),
                    r"\bottomrule",
                    r"\end{tabular}",
                    "\\end{table}\n",
                ]
            )
            caption = f"{table.caption.partition('. ')[0].removesuffix('.')} (continued)."


def _side_by_side(table: PaperTable, room: float) -> list[Sequence[int]]:
    """The columns of figures, in as few groups as fit in `room` points each."""

    def width(index: int) -> float:
        figures = (_width(row.cells[index].text.replace(" ", "")) for row in table.rows)
        return _GAP + max(min(_HEADING_WIDTH, _width(table.headings[index])), *figures)

    columns = range(len(table.headings))
    for most in range(len(columns), 0, -1):
        groups = in_even_parts(columns, most)
        if all(sum(map(width, group)) <= room for group in groups):
            break
    return groups


def _pages(rows: Sequence[TableRow]) -> list[list[TableRow]]:
    pages: list[list[TableRow]] = [[]]
    used = 0.0
    for row in rows:
        widest = max(_width(row.cfa), _width(row.method))
        # A wrapped name fills its lines only in part.
        lines = 1 if widest <= _NAME_WIDTH else math.ceil(1.3 * widest / _NAME_WIDTH)
        if used and used + lines > _LINES_A_TABLE:
            pages.append([])
            used = 0
        pages[-1].append(row)
        used += lines
    return pages


def _body(rows: Sequence[TableRow], columns: Sequence[int]) -> Iterator[str]:
    for section, group in itertools.groupby(rows, lambda row: row.section):
        yield r"\midrule"
        if section:
            title = _wrapped(section, _PAGE_WIDTH / 2, "raggedright")
            yield _line([f"\\multicolumn{{{2 + len(columns)}}}{{@{{}}l}}{{\\slshape {title}}}"])
        for row in group:
            names = (_wrapped(name, _NAME_WIDTH, "raggedright") for name in (row.cfa, row.method))
            yield _line([*names, *(_cell(row.cells[index]) for index in columns)])


def _wrapped(text: str, width: float, alignment: str) -> str:
    if _width(text) <= width:
        return escape(text)
    return f"\\parbox[t]{{{width:g}pt}}{{\\{alignment} {escape(text, breakable=True)}\\strut}}"


def _cell(cell: Cell) -> str:
    """Marks hang in the gap after the column, so that the figures stay aligned."""
    text = escape(cell.text.replace(" ", ""))
    text = f"\\textbf{{\\boldmath {text}}}" if cell.bold else text
    marks = "".join(_MATH[mark] for mark in cell.marks)
    return f"{text}\\rlap{{$^{{{marks}}}$}}" if marks else text


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
