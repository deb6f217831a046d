"""Read a table as spreadsheets and people save it."""

import codecs
import csv
import math
import re
from typing import NamedTuple

from qiscfa.errors import InputError
from qiscfa.storage import PathLike, read_bytes

_LARGEST = 2**26
_NUMBER = re.compile(
    r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(%|nm|[u\xb5\u03bc]m)?", re.IGNORECASE
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Numbers(NamedTuple):
    """`names` is the row above the numbers if it has a cell for each column, else empty."""

    names: list[str]
    rows: list[list[float]]


def read_rows(path: PathLike) -> list[Row]:
    """Trimmed cells, without empty rows, empty outer columns and comments."""
    lines = _decode(path).splitlines()
    kept = [(n, line) for n, line in enumerate(lines, 1) if not re.match(r'\s*$|\s*#|"?sep=', line)]
    delimiter = _delimiter([line for _, line in kept])
    try:
        split = [
            (
                n,
                line.split()
                if delimiter is None
                else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)),
            )
            for n, line in kept
        ]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from error
    rows = [
        Row(n, [cell.strip() for cell in cells]) for n, cells in split if "".join(cells).strip()
    ]
    if not rows:
        raise InputError(f"{path} holds no rows")
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    for row in rows:
        del row.cells[:margin]
        while not row.cells[-1]:
            row.cells.pop()
    return rows


def read_numbers(path: PathLike) -> Numbers:
    """The block of numbers in a table. Titles above it and notes below it are passed over."""
    rows = read_rows(path)
    numeric = [
        i for i, row in enumerate(rows) if len(row.cells) > 1 and _parse(row.cells[0]) is not None
    ]
    if not numeric:
        raise InputError(f"{path} holds no rows of numbers")
    above, block = rows[: numeric[0]], rows[numeric[0] : numeric[-1] + 1]
    width, values = len(block[0].cells), []
    for row in block:
        if any(row.cells == heading.cells for heading in above):
            continue
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} of {path} has {len(row.cells)} cells, but line {block[0].line} "
                "has "
                f"{width}; with decimal commas, separate cells by semicolons"
            )
        parsed = [_parse(cell) for cell in row.cells]
        if None in parsed:
            raise InputError(
                f"line {row.line} of {path}: {row.cells[parsed.index(None)]!r} is not a number"
            )
        values.append([value for value in parsed if value is not None])
    headings = [row.cells for row in above if len(row.cells) == width]
    return Numbers([" ".join(cells) for cells in zip(*headings[-2:], strict=True)], values)


def _parse(cell: str) -> float | None:
    match = _NUMBER.fullmatch(cell.replace("\N{MINUS SIGN}", "-"))
    if match is None or not math.isfinite(value := float(match[1].replace(",", "."))):
        return None
    return value / 100 if match[2] == "%" else value


def _decode(path: PathLike) -> str:
    content = read_bytes(path, _LARGEST)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")  # Only headings can hold such bytes.
    if "\0" in text:
        raise InputError(f"{path} is not a text table; save it as CSV")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _delimiter(lines: list[str]) -> str | None:
    """The first of the candidates that most lines hold; None for spaces."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    for candidate in "\t;|,":
        # "400 0,1 0,2" has decimal commas between spaces.
        spaced = r"\d,\d+ +[-\d]|\d +-?\d+,\d" if candidate == "," else "$^"
        if 2 * sum(candidate in line and not re.search(spaced, line) for line in unquoted) >= len(
            lines
        ):
            return candidate
    return None
