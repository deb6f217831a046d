"""What the tables for a paper hold: means with the best marked, and paired differences."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from qiscfa.evaluation.results import Result, method_pairs
from qiscfa.evaluation.saturation import SATURATED
from qiscfa.evaluation.standing import TIE_DB, Standing, loses_color
from qiscfa.evaluation.summary import Summary, column_of
from qiscfa.metrics.paired import PairedDifference
from qiscfa.report.captions import counted, listed, motion_in_words
from qiscfa.report.tables import level_name, score_columns

UP, DOWN, TIE, GRAY = "\N{UPWARDS ARROW}", "\N{DOWNWARDS ARROW}", "\N{DAGGER}", "\N{DOUBLE DAGGER}"
MINUS, PLUS_MINUS = "\N{MINUS SIGN}", "\N{PLUS-MINUS SIGN}"
# By the start of a built-in metric's key, which its regions and quartiles share.
_IN_DECIBELS = ("cpsnr", "psnr-mu", "patch_psnr")
_HIGHER_IS_BETTER = (*_IN_DECIBELS, "ssim")
_LOWER_IS_BETTER = ("mse", "ciede2000", "scielab", "zipper")
_SWEPT = {"lux": "light level", "gain": "gain", "crosstalk": "multiple of the crosstalk"}


class Cell(NamedTuple):
    """A figure as plain text, and the `marks` that follow it."""

    text: str
    bold: bool = False
    marks: str = ""


class TableRow(NamedTuple):
    """The `section` is the title that it stands under. The means have none."""

    section: str
    cfa: str
    method: str
    cells: Sequence[Cell]


class PaperTable(NamedTuple):
    """`headings` are those of the cells, which follow the columns of the CFA and the method."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[TableRow]


class _Column:
    """One metric of the `results` in one light. `sign` is 1 if higher is better, 0 if unknown."""

    def __init__(self, metric: str, results: Sequence[Result], sign: int) -> None:
        self.metric, self.results, self.sign = metric, results, sign
        self.usable = Standing(results).usable
        finite = [result for result in results if math.isfinite(result.scores[metric])]
        self.format = _number_format(metric, finite)
        self.best = None
        if sign and self.usable and len(finite) > 1:
            self.best = max(finite, key=lambda result: sign * result.scores[metric])

    def mean(self, result: Result) -> Cell:
        score, best = result.scores[self.metric], self.best
        is_best = best is not None and score == best.scores[self.metric]
        lead = None if best is None or is_best else self._lead(best, result)
        marks = TIE * self._is_tie(lead) + GRAY * (self.metric == "cpsnr" and loses_color(result))
        return Cell(f"{score:z{self.format}}".replace("-", MINUS), is_best, marks)

    def difference(self, ours: Result, other: Result) -> Cell:
        if (lead := self._lead(ours, other)) is None:
            return Cell("n/a")
        text = f"{lead.mean:+z{self.format}}".replace("-", MINUS)
        if lead.interval:
            text += f" {PLUS_MINUS} {lead.interval[1] - lead.mean:{self.format}}"
        return Cell(text, marks=TIE * self._is_tie(lead))

    def _lead(self, ours: Result, other: Result) -> PairedDifference | None:
        """A user's metric may be infinite, and then has no difference."""
        is_finite = math.isfinite(ours.scores[self.metric] - other.scores[self.metric])
        return ours.lead_over(other, self.metric) if is_finite else None

    def _is_tie(self, lead: PairedDifference | None) -> bool:
        if lead is None:
            return False
        if _is_built_in(self.metric, _IN_DECIBELS) and abs(lead.mean) < TIE_DB:
            return True
        return lead.interval is not None and lead.verdict == "undecided"


def paper_tables(summary: Summary, higher_is_better: Mapping[str, bool]) -> list[PaperTable]:
    """For each sweep, a table for each metric; and then all metrics in the run's own light.

    `higher_is_better` has the direction of those of the user's metrics that state one.
    """
    metrics = [metric for metric in score_columns(summary.results[0]) if metric != SATURATED]
    signs = {metric: _sign(metric, higher_is_better) for metric in metrics}
    names = {m: f"{column_of(m).heading} {('', UP, DOWN)[signs[m]]}".strip() for m in metrics}
    images, tables = counted(summary.image_count, "image"), []
    if motion := summary.settings.get("motion"):
        images += f" under {motion_in_words(motion)}"
    for parameter, sweep in summary.sweeps.items():
        for metric in metrics:
            columns = {
                level_name(parameter, level): _Column(metric, results, signs[metric])
                for level, results in sweep.items()
            }
            title = f"Mean {names[metric]} on {images} at each {_SWEPT[parameter]}."
            tables.append(_table(title, columns, summary))
    if summary.sweeps_repeat_base:
        return tables
    columns = {names[m]: _Column(m, summary.results, signs[m]) for m in metrics}
    light = "" if summary.lux is None else f" at {summary.lux:g} lux"
    return [*tables, _table(f"Mean scores on {images}{light}.", columns, summary)]


def _is_built_in(metric: str, kinds: tuple[str, ...]) -> bool:
    return column_of(metric).heading != metric and metric.startswith(kinds)


def _sign(metric: str, higher_is_better: Mapping[str, bool]) -> int:
    if metric in higher_is_better:
        return 1 if higher_is_better[metric] else -1
    return _is_built_in(metric, _HIGHER_IS_BETTER) - _is_built_in(metric, _LOWER_IS_BETTER)


def _number_format(metric: str, results: Sequence[Result]) -> str:
    """A user's metric gets three digits for its smallest score, and at most six for its largest."""
    if (number_format := column_of(metric).number_format).endswith("f"):
        return number_format.removeprefix("z")
    sizes = [abs(result.scores[metric]) for result in results if result.scores[metric]] or [1]
    size = max(min(sizes), max(sizes) / 1000)
    return f".{max(0, 2 - math.floor(math.log10(size)))}f" if 1e-5 < size < 1e7 else ".2e"


def _table(title: str, columns: Mapping[str, _Column], summary: Summary) -> PaperTable:
    def differences(
        pairs: Callable[[Sequence[Result]], list[tuple[Result, Result]]],
    ) -> list[tuple[Result, Result, list[Cell]]]:
        """Every column has the same cameras in the same order."""
        by_column = [[c.difference(*pair) for pair in pairs(c.results)] for c in columns.values()]
        return [(*pair, [cells[i] for cells in by_column]) for i, pair in enumerate(pairs(results))]

    results = next(iter(columns.values())).results
    rows = [
        TableRow(
            "", result.cfa, result.demosaic, [c.mean(c.results[index]) for c in columns.values()]
        )
        for index, result in enumerate(results)
    ]
    for ours, other, cells in differences(method_pairs):
        methods = f"{ours.demosaic} {MINUS} {other.demosaic}"
        rows.append(TableRow("Difference between methods", ours.cfa, methods, cells))
    for ours, other, cells in differences(lambda each: [(r, r.against) for r in each if r.against]):
        methods = f" {MINUS} ".join(dict.fromkeys([ours.demosaic, other.demosaic]))
        rows.append(TableRow(f"Difference from {other.cfa}", ours.cfa, methods, cells))
    return PaperTable(f"{title} {_key(columns, rows, summary)}".strip(), list(columns), rows)


def _key(columns: Mapping[str, _Column], rows: Sequence[TableRow], summary: Summary) -> str:
    """The sentences that explain the marks which the table has."""
    marks = "".join(cell.marks for row in rows for cell in row.cells)
    sentences = []
    if any(column.best for column in columns.values()):
        sentences.append("The best of each column is in bold.")
    if summary.image_count > 1 and rows[-1].section:
        sentences.append("Differences are paired over the images, with 95% intervals.")
    if TIE in marks:
        reasons = ["has an interval that includes 0"] * (summary.image_count > 1)
        if any(_is_built_in(column.metric, _IN_DECIBELS) for column in columns.values()):
            reasons.append(f"is under {TIE_DB} dB")
        sentences.append(
            f"{TIE} marks a tie: the difference (for a mean, from the best) {' or '.join(reasons)}."
        )
    if GRAY in marks:
        sentences.append(f"{GRAY} marks pictures that lose most of the color.")
    if ruined := [name for name, column in columns.items() if not column.usable]:
        where = "" if len(ruined) == len(columns) else f" at {listed(ruined)}"
        sentences.append(f"No picture is usable{where}, so none is marked as the best.")
    return " ".join(sentences)
