"""One self-contained HTML page on an evaluation, which opens with its conclusion."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.results import PLAIN_SUM, Result, best_first
from qiscfa.evaluation.standing import TIE_DB, Standing, advised_over, verdict
from qiscfa.evaluation.summary import Summary, column_of
from qiscfa.figures.drawing import ignore_missing_glyphs
from qiscfa.figures.sweep import sweep_plot
from qiscfa.report.assumptions import assumptions
from qiscfa.report.captions import conditions, counted
from qiscfa.report.conclusion import Conclusion, interval, signed
from qiscfa.report.crops import crops
from qiscfa.report.html import around, atom_icon, data_url, element, page, table, text_row
from qiscfa.report.tables import (
    Table,
    about_color_and_gate,
    gate,
    lux_tables,
    method_tables,
    score_columns,
)

_SWEEPS = {"lux": "Light levels", "gain": "Sweep over gain", "crosstalk": "Sweep over crosstalk"}
_CROPPED_IMAGES = _WORST_IMAGES = 3
_CROPPED_AT_A_LEVEL = 5
_PHONE_DENSITY = 2  # Dots of the stacked plot to a pixel of the page.


def report_page(
    summary: Summary, config: ScoringConfig, plots: Mapping[str, bytes], notes: Sequence[str]
) -> bytes:
    """`plots` has a PNG of each swept parameter, and `notes` those that the run gave."""
    light = "" if summary.lux is None else f" at {summary.lux:g} lux"
    conclusion = Conclusion(summary)
    advice, *findings = conclusion.over_light() or conclusion.on_ranking()
    ranking = [element("h2", f"Ranking{light}"), _ranking(summary)]
    ranking += [part for text_table in method_tables(summary) for part in _table(text_table)]
    parts = [element("h1", advice)]
    if summary.lux_sweep:
        winners, *details = lux_tables(summary.lux_sweep)
        parts += [element("h2", "The best CFA for each range of light"), _list(findings)]
        parts += [*_table(winners), *_crops(summary, config), *_caveats(summary, notes)]
        parts += _sweep(summary, "lux", plots["lux"])
        parts += [part for text_table in details for part in _table(text_table)]
        parts += [*ranking, *(element("p", text) for text in conclusion.on_ranking())]
    else:
        parts += [element("p", text) for text in findings]
        parts += [*_caveats(summary, notes), *ranking, *_crops(summary, config)]
    for parameter, plot in plots.items():
        if parameter != "lux":
            parts += _sweep(summary, parameter, plot)
    parts += _worst_images(summary, config)
    topics = conditions(summary.settings).items()
    parts += [
        element("h2", "Settings"),
        around("dl", (element("dt", topic) + element("dd", line) for topic, line in topics)),
    ]
    if skipped := summary.evaluation.skipped:
        parts += [element("h2", "Skipped"), _list(list(skipped.values()))]
    return page(f"qiscfa report on {counted(summary.image_count, 'image')}", parts)


def _list(sentences: Sequence[str]) -> str:
    return around("ul", (element("li", text) for text in sentences))


def _caveats(summary: Summary, notes: Sequence[str]) -> list[str]:
    """What a reader must know before trusting the conclusion."""
    if skipped := summary.evaluation.skipped:
        notes = [*notes, f"{counted(len(skipped), 'file')} could not be scored; see the end"]
    parts = [element("p", f"Note: {text}.", "warning") for text in notes]
    if assumed := assumptions(summary):
        return [element("h2", "Notes and assumptions"), *parts, _list(assumed)]
    return parts


def _crops(summary: Summary, config: ScoringConfig) -> list[str]:
    """At the dimmest and the brightest usable level of a sweep, or else in the run's own light."""
    shown, count = {summary.lux: summary.results}, _CROPPED_IMAGES
    if levels := summary.lux_sweep and summary.lux_sweep.usable_levels:
        advised = advised_over(levels).results
        shown = {levels[end].lux: _cropped(levels[end], advised[end]) for end in (0, -1)}
        count -= len(shown) - 1
    paths = list(summary.evaluation.scores)
    target = "the sharp scene"
    if config.against != "scene":
        target = "what a perfect sensor sees behind the same lens"
    parts = []
    for lux, results in shown.items():
        parts += [element("h2", "Crops" if lux is None else f"Crops at {lux:g} lux")]
        parts += [element("p", f"The target is {target}.", "note")]
        parts += [crops(path, results, config) for path in paths[:: math.ceil(len(paths) / count)]]
    return parts


def _cropped(level: Standing, advised: Result) -> list[Result]:
    """The advised CFA, the baseline, the best in color, and those with the highest CPSNR."""
    leaders = [level.in_color().best, level.best, *level.rivals]
    baseline = [result for result in level.ranking if result.against is None][:1]
    return list(dict.fromkeys([advised, *baseline, *leaders]))[:_CROPPED_AT_A_LEVEL]


def _worst_images(summary: Summary, config: ScoringConfig) -> list[str]:
    """For each CFA under its best method: its lowest scores, and crops of the very lowest."""
    if summary.image_count == 1:
        return []
    paths = list(summary.evaluation.scores)
    leaders: dict[str, Result] = {}
    for result in best_first(summary.results):
        leaders.setdefault(result.cfa, result)

    def lowest(scores: Sequence[float], number_format: str) -> str:
        ranked = sorted(zip(scores, paths, strict=True))[:_WORST_IMAGES]
        return ", ".join(f"{path.name} ({score:{number_format}})" for score, path in ranked)

    headings = ["CFA", "lowest CPSNR (dB)", f"lowest lead over {summary.baseline.cfa} (dB)"]
    headings, rows = headings[: 2 + (len(leaders) > 1)], []
    worst: dict[Path, list[Result]] = {}
    for result in leaders.values():
        scores, leads = result.by_image["cpsnr"], "baseline"
        if result.against:
            pairs = zip(scores, result.against.by_image["cpsnr"], strict=True)
            leads = lowest([ours - theirs for ours, theirs in pairs], "+z.2f")
        rows.append([result.label, lowest(scores, ".2f"), leads][: len(headings)])
        worst.setdefault(paths[scores.index(min(scores))], []).append(result)
    light = "" if summary.lux is None else f" at {summary.lux:g} lux"
    key = "Each CFA has its best method. The crops show the image on which it scores lowest."
    _, *parts = _table(Table("", headings, rows, len(headings), key))
    shown = [crops(path, results, config) for path, results in worst.items()]
    return [element("h2", f"The worst images{light}"), *parts, *shown]


def _sweep(summary: Summary, parameter: str, plot: bytes) -> list[str]:
    """The plot, which a narrow screen replaces by one with its panels stacked."""
    figure, stacked = sweep_plot(summary, parameter, stacked=True), io.BytesIO()
    with ignore_missing_glyphs():
        figure.savefig(stacked, format="png", dpi=figure.dpi * _PHONE_DENSITY)
    narrow, wide = data_url(stacked.getvalue()), data_url(plot)
    sources = [
        f'<source media="(max-width: 700px)" srcset="{narrow} {_PHONE_DENSITY}x">',
        f'<img class="plot" alt="scores against {parameter}" src="{wide}">',
    ]
    return [element("h2", _SWEEPS[parameter]), around("picture", sources)]


def _table(text: Table) -> list[str]:
    head = text_row("th", text.headings, text.labels)
    rows = [text_row("td", row, text.labels) for row in text.rows]
    footnote = [element("p", text.footnote, "note")] if text.footnote else []
    return [element("h3", text.title), table([head, *rows]), *footnote]


def _ranking(summary: Summary) -> str:
    """Under each method, every CFA against the baseline; and the key to that table."""
    first, has_rivals = summary.results[0], any(result.against for result in summary.results)
    leading = [key for key in ("cpsnr", PLAIN_SUM, "chroma_kept") if key in first.scores]
    others = [key for key in score_columns(first) if key not in leading]
    headings = ["CFA", *(column_of(metric).heading for metric in leading)]
    headings += ["CPSNR against the baseline", "images won"] if has_rivals else []
    headings += [column_of(metric).heading for metric in others]
    headings += ["gain (photons a frame)"] if first.chosen_gain else []
    headings += ["gate"] if first.gate_s else []

    by_method: dict[str, list[str]] = {}
    for result in best_first(summary.results):
        name = [atom_icon(result.camera.atom), element("span", result.cfa, "name")]
        cells = [around("td", [around("div", name, "cfa")], "text")]
        cells += [_score(result, metric) for metric in leading]
        cells += _comparison(result, summary.image_count) if has_rivals else []
        cells += [_score(result, metric) for metric in others]
        cells += [element("td", f"{result.chosen_gain:g}")] if result.chosen_gain else []
        cells += [element("td", gate(result))] if result.gate_s else []
        kind = "baseline" if has_rivals and not result.against else ""
        by_method.setdefault(result.demosaic, []).append(around("tr", cells, kind))

    parts = [around("thead", [text_row("th", headings, 1)])]
    for method, rows in by_method.items():
        title = element("span", f"Demosaicked by {method}")
        opening = (
            f'<tr><th class="text" scope="rowgroup" colspan="{len(headings)}">{title}</th></tr>'
        )
        parts.append(around("tbody", [opening, *rows]))
    return table(parts) + element("p", _ranking_key(summary, has_rivals), "note")


def _score(result: Result, metric: str) -> str:
    return element("td", format(result.scores[metric], column_of(metric).number_format))


def _comparison(result: Result, image_count: int) -> list[str]:
    """The cells of the difference and of the images won."""
    if result.against is None:
        return [element("td", "baseline"), element("td", "")]
    lead = result.lead_over(result.against)
    lines = [element("span", f"{signed(lead.mean)} {verdict(lead)}".strip(), verdict(lead))]
    if lead.interval:
        lines.append(element("small", interval(lead)))
    if result.is_against_another_method:
        lines.append(element("small", f"baseline by {result.against.demosaic}"))
    return [around("td", lines), element("td", f"{lead.wins} of {image_count}")]


def _ranking_key(summary: Summary, has_rivals: bool) -> str:
    text = "CPSNR is the peak signal-to-noise ratio over all three colors; higher is better."
    text = f"{text} {about_color_and_gate(summary.results)}".strip()
    if not has_rivals:
        return text
    baseline = summary.baseline.cfa
    text += f" Each CFA is compared with {baseline} under the same method, image by image."
    if any(result.is_against_another_method for result in summary.results):
        text += " Where a method cannot reconstruct the baseline, the row names the one that did."
    if summary.image_count > 1:
        text += (
            " Under each difference is its 95% interval (Student's t, for that pair alone). A tie "
            f"is a difference under {TIE_DB} dB, or one whose interval includes 0."
        )
    return text
