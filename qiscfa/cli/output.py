"""Results go to stdout, as a table or as one JSON object. Everything else goes to stderr."""

import json
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from time import monotonic
from typing import Any, TypeVar

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

Item = TypeVar("Item")
INTERRUPTED = 130  # The exit code after Ctrl-C.
READABLE_WIDTH = 100
AS_DISPLAYED = "Pictures are scored as a display shows them: clipped, and encoded as sRGB."
_SECONDS_BETWEEN_LINES = 10


def print_stderr(message: str) -> None:
    print(message, file=sys.stderr)


def print_stdout(message: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(message.encode(encoding, "backslashreplace").decode(encoding))


def print_wrapped(message: str) -> None:
    print_stdout(
        textwrap.fill(message, READABLE_WIDTH, break_long_words=False, break_on_hyphens=False)
    )


def print_camera(description: str) -> None:
    print_wrapped(f"Camera: {description}.")


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, indent=2))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1, width: int = 500
) -> None:
    """The first `labels` columns are text, and the rest are figures. A pipe is `width` wide."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(
            Text(heading), justify="left" if index < labels else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else width).print(table)


def progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """A bar on a terminal. In a log, a line for the first item, the last, and some between."""
    if sys.stderr.isatty():
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            yield from bar.track(items, total=total, description=label)
        return
    start = last_line = monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if (now := monotonic()) - last_line >= _SECONDS_BETWEEN_LINES or done in (1, total):
            print_stderr(f"{label}: {done} of {total}, {now - start:.0f} s")
            last_line = now
