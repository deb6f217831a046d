"""Tables as Markdown, in the form that GitHub reads."""

import re
from collections.abc import Iterator, Mapping, Sequence

from qiscfa.report.paper_tables import Cell, PaperTable


def as_markdown(tables: Sequence[PaperTable], conditions: Mapping[str, str]) -> bytes:
    parts = ["\n".join(_lines(table)) for table in tables]
    parts.append("\n".join(f"- {topic}: {escape(line)}." for topic, line in conditions.items()))
    return ("\n\n".join(parts) + "\n").encode(errors="backslashreplace")


def escape(text: str) -> str:
    """Not every reader of Markdown takes a backslash before every sign, so some become entities."""
    text = re.sub(r"[&<>$~\\\x00-\x1f]|:(?=\S)", lambda sign: f"&#{ord(sign[0])};", text)
    return re.sub(r"[`*_\[\]|]", r"\\\g<0>", text)


def _lines(table: PaperTable) -> Iterator[str]:
    yield f"{escape(table.caption)}\n"
    yield _line(["CFA", "Method", *map(escape, table.headings)])
    yield _line([":--", ":--", *["--:"] * len(table.headings)])
    section = ""
    for row in table.rows:
        if row.section != section:
            section = row.section
            yield _line([f"*{escape(section.strip())}*", *[""] * (1 + len(table.headings))])
        yield _line([escape(row.cfa), escape(row.method), *map(_cell, row.cells)])


def _cell(cell: Cell) -> str:
    return (f"**{cell.text}**" if cell.bold else cell.text) + cell.marks


def _line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"
