"""Results as tables of text. Those of a sweep over light are also in the report."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from qiscfa.evaluation.results import MISALIGNED, PLAIN_SUM, Result, method_pairs
from qiscfa.evaluation.saturation import NOTED_PERCENT, SATURATED
from qiscfa.evaluation.standing import TIE_DB, loses_color, verdict
from qiscfa.evaluation.summary import LeastLight, LightLevel, LuxSweep, Summary, column_of
from qiscfa.metrics.paired import PairedDifference
from qiscfa.metrics.table import Column
from qiscfa.report.captions import duration

Item = TypeVar("Item")
_LEVELS_A_TABLE, _LEADS_A_TABLE, _SHORT_LEVELS_A_TABLE = 3, 3, 7  # What fits in 100 columns.
_LEVEL_NAMES = {"lux": "{:g} lux", "gain": "gain {:g}", "crosstalk": "crosstalk x{:g}"}
_TIES = f"A ? marks a tie: the lead is under {TIE_DB} dB, or its interval includes 0."
CHART_COLUMNS = {
    "delta_e_uncorrected": Column("error before"),
    "delta_e": Column("error (CIEDE2000)"),
    "smi": Column("SMI"),
    "ysnr": Column("YSNR (dB)"),
    "ysnr_temporal": Column("temporal YSNR"),
    "pattern_share": Column("fixed pattern", ".0%"),
    "luma_snr": Column("luma SNR"),
    "chroma_snr": Column("chroma SNR"),
    "condition_number": Column("condition"),
}


class Table(NamedTuple):
    """The first `labels` columns are text, and the rest are figures."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    labels: int = 1
    footnote: str = ""


def score_columns(result: Result) -> dict[str, Column]:
    """A column for each score. CPSNR leads, beside the scores that qualify it."""
    first = [key for key in ("cpsnr", PLAIN_SUM, "chroma_kept", MISALIGNED) if key in result.scores]
    return {key: column_of(key) for key in (*first, *result.scores)}


def gate(result: Result) -> str:
    gates = result.gate_s if isinstance(result.gate_s, tuple) else (result.gate_s,)
    return ", ".join(duration(seconds) if seconds else "-" for seconds in gates)


def score_table(
    results: Sequence[Result], columns: Mapping[str, Column] | None = None
) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row for each result. By default, every score has a column."""
    columns = columns or score_columns(results[0])
    has_rivals, rows = any(result.against for result in results), []
    for result in results:
        cells = {"CFA": result.cfa, "demosaicker": result.demosaic}
        for metric, (heading, number_format) in columns.items():
            score = result.scores.get(metric)
            cells[heading] = "-" if score is None else format(score, number_format)
        if result.chosen_gain:
            cells["gain"] = str(result.chosen_gain)
        if len({each.gate_s for each in results}) > 1:
            cells["gate"] = gate(result)
        if has_rivals:
            mark = "* " if result.is_against_another_method else ""
            cells["lead (dB)"] = mark + _lead(result.lead) if result.against else "baseline"
        rows.append(cells)
    return list(rows[0]), [list(cells.values()) for cells in rows]


def about_color_and_gate(results: Sequence[Result]) -> str:
    """The key to the columns beside CPSNR, and the gate if it is the same for all results."""
    sentences = []
    if PLAIN_SUM in results[0].scores:
        sentences.append(
            "The scores are those of the aligned burst, against the middle instant. The plain sum "
            "adds the same frames without aligning them."
        )
    if "chroma_kept" in results[0].scores:
        sentences.append("Chroma is the share of the color that is kept: 1 is all, and 0 is gray.")
        if any(result.chroma_kept > 1.05 for result in results):
            sentences.append("Above 1, the colors are too strong.")
    if results[0].gate_s and len({result.gate_s for result in results}) == 1:
        sentences.append(f"The gate of each frame is {gate(results[0])}.")
    return " ".join(sentences)


def about_leads(summary: Summary) -> str:
    """The key to the last column of `score_table`."""
    text = f"The lead is in CPSNR over {summary.baseline.cfa} under the same method"
    if any(result.is_against_another_method for result in summary.all_results):
        text += f" or, where marked *, under {summary.baseline.demosaic}"
    if summary.image_count == 1:
        return f"{text}. One image gives no interval. A ? marks a tie, under {TIE_DB} dB."
    return f"{text}, with its 95% interval, paired over the images. {_TIES}"


def method_tables(summary: Summary) -> list[Table]:
    """Each method's lead over the others on the same CFA: in the run's light, and in each sweep."""
    if not method_pairs(summary.results):
        return []
    title, tables = "Method against method on the same CFA", []
    groups = {} if summary.sweeps_repeat_base else {title: {"lead (dB)": summary.results}}
    groups |= {
        f"{title}, by {parameter}": {
            level_name(parameter, level): list(results) for level, results in sweep.items()
        }
        for parameter, sweep in summary.sweeps.items()
    }
    for name, columns in groups.items():
        for headings in in_even_parts(list(columns), _LEADS_A_TABLE):
            rows: dict[tuple[str, ...], list[str]] = {}
            for heading in headings:
                for ours, other in method_pairs(columns[heading]):
                    names = ours.cfa, ours.demosaic, other.demosaic
                    rows.setdefault(names, list(names)).append(_lead(ours.lead_over(other)))
            tables.append(Table(name, ["CFA", "method", "against", *headings], [*rows.values()], 3))
    intervals = ", with 95% intervals, paired over the images" * (summary.image_count > 1)
    footnote = f"Leads are in dB of CPSNR{intervals}. {_TIES}"
    return [*tables[:-1], tables[-1]._replace(footnote=footnote)]


def level_name(parameter: str, level: float) -> str:
    return _LEVEL_NAMES[parameter].format(level)


def in_even_parts(items: Sequence[Item], most: int) -> list[Sequence[Item]]:
    """As few parts of at `most` so many items as hold them all, of about equal length."""
    length = math.ceil(len(items) / math.ceil(len(items) / most))
    return [items[start : start + length] for start in range(0, len(items), length)]


def sweep_tables(summary: Summary) -> list[Table]:
    """The sweeps in brief, for a terminal. Scores that no flag asked for are left to the files."""
    unasked = {"ssim", "chroma_kept", SATURATED, *(["ciede2000"] if summary.lux_sweep else [])}
    columns = {k: c for k, c in score_columns(summary.results[0]).items() if k not in unasked}
    tables = [
        table
        for parameter, sweep in summary.sweeps.items()
        for metric in columns.items()
        for table in _score_by_level(parameter, sweep, *metric)
    ]
    if summary.lux_sweep:
        return [_winners(summary.lux_sweep), *tables, _least_light(summary.lux_sweep)]
    return tables


def _score_by_level(
    parameter: str, sweep: Mapping[float, Sequence[Result]], key: str, column: Column
) -> Iterator[Table]:
    for levels in in_even_parts(list(sweep), _SHORT_LEVELS_A_TABLE):
        rows: dict[tuple[str, str], list[str]] = {}
        footnote = ""
        for result in (result for level in levels for result in sweep[level]):
            cell = format(result.scores[key], column.number_format)
            if key == "cpsnr" and loses_color(result):
                cell, footnote = f"({cell})", "Parentheses mark a loss of most of the color."
            names = result.cfa, result.demosaic
            rows.setdefault(names, list(names)).append(cell)
        headings = ["CFA", "demosaicker", *(level_name(parameter, level) for level in levels)]
        yield Table(f"{column.heading}, by {parameter}", headings, [*rows.values()], 2, footnote)


def lux_tables(sweep: LuxSweep) -> list[Table]:
    def scores(result: Result) -> str:
        return f"{result.cpsnr:.2f} / {result.chroma_kept:z.2f} / {result.ciede2000:5.2f}"

    def one_score(key: str) -> Callable[[Result], str]:
        return lambda result: f"{result.scores[key]:.2f}"

    tables = [_winners(sweep)]
    tables += _by_level(sweep, "CPSNR (dB) / chroma kept / CIEDE2000", scores, _LEVELS_A_TABLE)
    for key, name in {MISALIGNED: "misaligned", PLAIN_SUM: "plain sum"}.items():
        if key in sweep.baseline.scores:
            tables += _by_level(sweep, f"CPSNR (dB), {name}", one_score(key), _SHORT_LEVELS_A_TABLE)
    if len({result.gate_s for level in sweep.levels for result in level.ranking}) > 1:
        tables += _by_level(sweep, "The gate of each frame", gate, _SHORT_LEVELS_A_TABLE)
    return [*tables, _least_light(sweep)]


def _lead(lead: PairedDifference | None) -> str:
    """A difference with its interval, after a ? if it is a tie."""
    if lead is None:
        return "-"
    text = f"{'? ' if verdict(lead) == 'tie' else ''}{lead.mean:+z.2f}"
    return f"{text} +/- {(lead.interval[1] - lead.mean):.2f}" if lead.interval else text


def _name(sweep: LuxSweep, cfa: str, method: str) -> str:
    """The method is named only if there are several."""
    return f"{cfa}, {method}" if any(other != method for _, other in sweep.curves) else cfa


def _winners(sweep: LuxSweep) -> Table:
    footnote = (
        "The last two columns are the winner's leads in dB of CPSNR, with 95% intervals if there "
        f"are several images. {_TIES} The baseline is {sweep.baseline.cfa}, under the winner's "
        "method if possible. Chroma is the share of the color that is kept."
    )
    if any(level.in_color().best is not level.best for level in sweep.usable_levels):
        footnote += (
            " Where the winner loses most of the color, a second row has the best CFA of those "
            "that keep more."
        )
    headings = ["lux", "winner", "runner-up", "CPSNR", "chroma", "over runner-up", "over baseline"]
    rows = [row for level in sweep.levels for row in _winner_rows(sweep, level)]
    return Table("The best CFA at each light level", headings, rows, 3, footnote)


def _winner_rows(sweep: LuxSweep, level: LightLevel) -> Iterator[list[str]]:
    if not level.usable:
        yield [f"{level.lux:g}", "not usable", *["-"] * 5]
        return
    in_color = level.in_color()
    standings = {f"{level.lux:g}": level} | ({} if in_color.best is level.best else {"": in_color})
    for lux, standing in standings.items():
        best, second = standing.best, next(iter(standing.rivals), None)
        names = [_name(sweep, r.cfa, r.demosaic) if r else "-" for r in (best, second)]
        leads = [_lead(best.lead_over(second) if second else None), _lead(best.lead)]
        yield [lux, *names, f"{best.cpsnr:.2f}", f"{best.chroma_kept:z.2f}", *leads]


def _by_level(
    sweep: LuxSweep, title: str, cell: Callable[[Result], str], most: int
) -> Iterator[Table]:
    for shown in in_even_parts(sweep.levels, most):
        rows = [
            [_name(sweep, *names), *(cell(curve[level.lux]) for level in shown)]
            for names, curve in sweep.curves.items()
        ]
        headings = [f"{each.lux:g} lux{'' if each.usable else ' (unusable)'}" for each in shown]
        yield Table(title, ["CFA", *headings], rows)


def _least_light(sweep: LuxSweep) -> Table:
    def order(light: LeastLight) -> float:
        return math.inf if light.status == "not reached" else light.lux or 0

    rows = [
        [_name(sweep, *names), _light_needed(light, sweep.curves[names])]
        for names, light in sorted(sweep.least_light.items(), key=lambda item: order(item[1]))
    ]
    return Table(f"The least light for {sweep.quality_db:g} dB", ["CFA", "light"], rows, 2)


def _light_needed(light: LeastLight, curve: Mapping[float, Result]) -> str:
    dim, bright = light.between or (0, math.inf)
    gray = ", with most of the color lost" if bright in curve and loses_color(curve[bright]) else ""
    if light.status == "below the sweep":
        return f"{bright:g} lux or less, below the sweep{gray}"
    if light.lux is None:
        best = max(curve, key=lambda lux: curve[lux].cpsnr)
        text = f"not reached in the sweep; at best {curve[best].cpsnr:.2f} dB, at {best:g} lux"
    else:
        rounded = float(f"{light.lux:.3g}")
        text = f"about {rounded:g} lux, interpolated between {dim:g} and {bright:g}{gray}"
    # Saturation may have lowered a score that this answer rests on.
    for lux, result in curve.items():
        if lux <= bright and result.scores.get(SATURATED, 0) >= NOTED_PERCENT:
            return f"{text}; saturated from {lux:g} lux"
    return text
