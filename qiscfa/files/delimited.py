"""Read tables as spreadsheets and people save them, and crosstalk kernels from such tables."""

import codecs
import csv
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError, first_few, warn_input
from qiscfa.files.arrays import open_npy
from qiscfa.files.storage import PathLike, read_bytes

_MAX_BYTES = 2**26
_MAX_CELLS = 2**25
_MAX_NUMBER = 1e99  # Sums and products of these do not overflow.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?)\s*(%|nm|[u\xb5\u03bc]m)?", re.IGNORECASE
)
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!).*\d")
# Not a mistyped number, such as "4O0", nor a spelling of a missing one.
_WORDS = re.compile(r"(?!(nan?|n/a|none|null|inf)$)[^\W\d]\D*", re.IGNORECASE)
_BOMS = (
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


class Columns(NamedTuple):
    """A block of numbers that may have gaps.

    Attributes:
        above: The rows of text above the block, cut to its columns; None where a row ends sooner.
        lines: The line in the file of each row.
        values: A list for each column, with NaN in the gaps.
        labels: The cells of each full column of text, under its heading.
        short: The error message for the first row that has too few separators, if any.
    """

    above: list[list[str | None]]
    lines: list[int]
    values: list[list[float]]
    labels: dict[str, list[str]]
    short: str | None


def read_rows(path: PathLike) -> list[Row]:
    """Trimmed cells, without empty rows, empty outer columns and comments."""
    return [Row(line, _without_empty_end(cells)) for line, cells in _split(path)[0]]


def read_numbers(path: PathLike) -> Numbers:
    """The block of numbers in a table, without titles above, notes below or columns of remarks."""
    above, block, kept = _find_block(path, read_rows(path), _holds_numbers)
    values = []
    for row in block:
        if complaint := _too_short(path, row, kept):
            raise InputError(complaint)
        values.append([_number(path, row.line, row.cells[index]) for index in kept])
    headings = [[cells[index] for index in kept] for cells in above if len(cells) > kept[-1]]
    return Numbers([" ".join(cells) for cells in zip(*headings[-2:], strict=True)], values)


def read_columns(path: PathLike) -> Columns:
    """Like `read_numbers`, for columns of unequal lengths: a cell may be empty or NaN."""
    rows, delimiter = _split(path)
    above, block, kept = _find_measurements(path, rows)
    short = next(filter(None, (_too_short(path, row, kept) for row in block)), None)
    if short and delimiter is None:  # Spaces do not show which cell is missing.
        raise InputError(short)

    def value(row: Row, index: int) -> float:
        cell = row.cells[index] if index < len(row.cells) else ""
        return math.nan if _is_gap(cell) else _number(path, row.line, cell)

    if len(block) * len(kept) > _MAX_CELLS:
        raise InputError(f"{path} is over the limit of {_MAX_CELLS:,} numbers for a table")
    for index in kept:
        _check_no_thousands(path, [row for row in block if index < len(row.cells)], index)
    full_width = min(len(row.cells) for row in block)
    labels = {
        heading: [row.cells[index] for row in block]
        for index, heading in enumerate(above[-1][:full_width] if above else [])
        if index not in kept
    }
    return Columns(
        [[cells[index] if index < len(cells) else None for index in kept] for cells in above],
        [row.line for row in block],
        [[value(row, index) for row in block] for index in kept],
        labels,
        short,
    )


def _split(path: PathLike) -> tuple[list[Row], str | None]:
    """The rows, with their empty last cells, and the delimiter."""
    lines = decode_text(path).splitlines()
    kept = [(n, line) for n, line in enumerate(lines, 1) if not re.match(r'\s*$|\s*#|"?sep=', line)]
    if lost := [n for n, line in enumerate(lines, 1) if _SPREADSHEET_ERROR.match(line)]:
        more = f" and {len(lost) - 1} more like it" if lost[1:] else ""
        warn_input(
            f"{path}: left out line {lost[0]}{more}, which starts with a spreadsheet's error"
        )
    delimiter = _delimiter([line for _, line in kept])

    def cells_of(line: str) -> list[str]:
        if delimiter is None:
            return line.split()
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]

    try:
        rows = [Row(n, cells) for n, line in kept if any(cells := cells_of(line))]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from error
    if not rows:
        raise InputError(f"{path} holds no rows")
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    return [Row(line, cells[margin:]) for line, cells in rows], delimiter


def _without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max(index for index, cell in enumerate(cells) if cell) + 1]


def _find_block(
    path: PathLike, rows: list[Row], is_numeric: Callable[[list[str]], bool]
) -> tuple[list[list[str]], list[Row], list[int]]:
    """The rows above the numbers, the rows of numbers, and the columns that hold any."""
    numeric = [index for index, row in enumerate(rows) if is_numeric(_without_empty_end(row.cells))]
    if not numeric:
        raise InputError(f"{path} holds no rows of numbers; a row needs two or more")
    above = [_without_empty_end(row.cells) for row in rows[: numeric[0]]]
    headings = set(map(tuple, above))  # A long table may repeat them.
    block = [
        row
        for row in rows[numeric[0] : numeric[-1] + 1]
        if tuple(_without_empty_end(row.cells)) not in headings
    ]
    kept = {
        i for row in block for i, cell in enumerate(row.cells) if parse_number(cell) is not None
    }
    return above, block, sorted(kept)


def _find_measurements(
    path: PathLike, rows: list[Row]
) -> tuple[list[list[str]], list[Row], list[int]]:
    """As `_find_block`, less the outer rows that have a word for a wavelength, as "Peak,460,540".

    If no other row heads the columns, the first such row does.
    """
    _, block, kept = _find_block(path, rows, _holds_some_numbers)
    # The wavelengths need not come first, but no efficiency is as large as they are.
    typical = block[len(block) // 2].cells
    large = (i for i in kept if i < len(typical) and (parse_number(typical[i]) or 0) >= 200)
    axis = next(large, kept[0])

    def label(cells: list[str]) -> str:
        return cells[axis] if axis < len(cells) else ""

    def is_measurement(cells: list[str]) -> bool:
        return _holds_some_numbers(cells) and not _WORDS.fullmatch(label(cells))

    above, block, columns = _find_block(path, rows, is_measurement)
    outside = [row for row in rows if not block[0].line <= row.line <= block[-1].line]
    passed = [row for row in outside if _holds_some_numbers(_without_empty_end(row.cells))]
    is_headed = any(len(cells) > columns[-1] and not _holds_some_numbers(cells) for cells in above)
    if passed and passed[0].line < block[0].line and not is_headed:
        passed = passed[1:]
    if passed:
        starts = first_few([f"line {row.line} ({label(row.cells)!r})" for row in passed], 4)
        warn_input(f"{path}: left out {starts}, where a word stands in place of the wavelength")
    left_out = [_without_empty_end(row.cells) for row in passed]
    return [cells for cells in above if cells not in left_out], block, columns


def _check_no_thousands(path: PathLike, rows: list[Row], index: int) -> None:
    """Refuse counts such as 987 and then 1,021, which would be read as 987 and 1.021."""
    cells = [row.cells[index] for row in rows]
    if not all(re.fullmatch(r"-?\d{0,3}|[1-9]\d{0,2}[.,]\d{3}", cell) for cell in cells):
        return
    for number, cell in enumerate(cells):
        neighbors = cells[max(number - 1, 0) : number + 2]
        is_beside_hundreds = any(each.isdigit() and int(each) >= 200 for each in neighbors)
        if is_beside_hundreds and re.fullmatch(r"\d\d?[.,]\d{3}", cell):
            raise InputError(
                f"line {rows[number].line} of {path} is ambiguous: {cell!r} may have a thousands "
                "separator; save the numbers without one"
            )


def _too_short(path: PathLike, row: Row, kept: list[int]) -> str | None:
    if len(row.cells) > kept[-1]:
        return None
    return (
        f"line {row.line} of {path} has {len(row.cells)} cells, but others have {kept[-1] + 1}; "
        "with decimal commas, separate cells by semicolons"
    )


def _number(path: PathLike, line: int, cell: str) -> float:
    if (value := parse_number(cell)) is None:
        raise InputError(f"line {line} of {path}: {cell!r} is not a number")
    if abs(value) > _MAX_NUMBER:
        raise InputError(f"line {line} of {path}: {cell} is over the limit of {_MAX_NUMBER:g}")
    return value


def _holds_numbers(cells: list[str]) -> bool:
    parsed = [parse_number(cell) is not None for cell in cells]
    return len(cells) > 1 and (parsed[0] or 2 * sum(parsed) > len(cells))


def _holds_some_numbers(cells: list[str]) -> bool:
    return _holds_numbers(cells) or _holds_numbers([cell for cell in cells if not _is_gap(cell)])


def _is_gap(cell: str) -> bool:
    return cell.lower() in ("", "nan")


def parse_number(cell: str) -> float | None:
    """A finite number, with a decimal point or comma and perhaps a unit; "45%" is 0.45."""
    match = _NUMBER.fullmatch(cell.replace("\N{MINUS SIGN}", "-"))
    if match is None or not math.isfinite(value := float(match[1].replace(",", "."))):
        return None
    return value / 100 if match[2] == "%" else value


def decode_text(path: PathLike) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    content = read_bytes(path, _MAX_BYTES)
    encoding = next((name for mark, name in _BOMS if content.startswith(mark)), "utf-8-sig")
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
        holding = sum(candidate in line and not re.search(spaced, line) for line in unquoted)
        if 2 * holding >= len(lines):
            return candidate
    return None


def read_kernels(path: PathLike) -> ndarray:
    """Kernels (3, k, k) from .npy or CSV: one for all channels, or red, green and blue stacked."""
    values = np.array(
        open_npy(path) if Path(path).suffix.lower() == ".npy" else read_numbers(path).rows, float
    )
    side = values.shape[-1] if values.ndim in (2, 3) else 0
    shapes = (side, side), (3 * side, side), (3, side, side), (1, side, side)
    if values.shape not in shapes or side < 3:
        raise InputError(f"{path} has shape {values.shape}; expected one or three square kernels")
    kernels = np.broadcast_to(values.reshape(-1, side, side), (3, side, side))
    in_percent = (kernels.sum((1, 2)) > 50).all() and (kernels.sum((1, 2)) <= 101).all()
    return kernels / 100 if in_percent else kernels
