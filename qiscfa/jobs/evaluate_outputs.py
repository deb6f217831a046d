"""What a comparison writes: a folder with its scores, results and report, or one file of these."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from qiscfa.errors import InputError, warn_input
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.summary import Summary, as_csv
from qiscfa.files.overwrite_guard import is_recorded, marked_output, write_recorded
from qiscfa.files.storage import (
    PathLike,
    check_file_or_folder,
    names_a_file,
    write_bytes,
)
from qiscfa.jobs.run_record import check_run_folder
from qiscfa.report.captions import conditions
from qiscfa.report.latex import as_latex
from qiscfa.report.markdown import as_markdown
from qiscfa.report.paper_tables import paper_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESULTS = ("report.html", "results.json", "results.csv")
_FOR_A_PAPER = ("table.tex", "table.md", "figure.pdf", "figure.svg")
_SUFFIXES = (".html", ".htm", ".json", ".csv", ".tex", ".md", ".pdf", ".svg", ".png")


def is_one_file(out: Path) -> bool:
    return names_a_file(out, _SUFFIXES)


def check_destination(out: Path, swept: Iterable[str], inputs: Sequence[PathLike | None]) -> None:
    """Refuse, before any scoring, to replace an input or another's file."""
    if not check_file_or_folder(out, _SUFFIXES, inputs):
        plots = [f"sweep-{parameter}.png" for parameter in swept]
        check_run_folder(out, [*_RESULTS, *plots], inputs)
    elif out.exists() and (out.parent / "run.json").is_file():
        owned = f"{out} belongs to the run in {out.parent}"
        if out.name in _FOR_A_PAPER:
            raise InputError(f"{owned}; give --out {out.parent} to add to it, or another name")
        if out.name in _RESULTS:  # Released programs may do this.
            warn_input(f"{owned}, and is replaced by the results of this command alone")


def written_files(out: Path) -> list[str]:
    """The results in a run folder, but those that were kept as the user's own."""
    return [*_RESULTS, *(name for name in _FOR_A_PAPER if is_recorded(out / name))]


def write_results(
    out: Path, root: Path, summary: Summary, config: ScoringConfig, notes: Sequence[str]
) -> None:
    outputs = _Outputs(root, summary, config, notes)
    if is_one_file(out):
        write_bytes(out, outputs.content(out.suffix.lower()))
        return
    for name in ("results.json", "results.csv"):
        write_recorded(out / name, outputs.content(Path(name).suffix))
    pictures = {f"sweep-{parameter}.png": png for parameter, png in outputs.plots.items()}
    for name, content in (pictures | {"report.html": outputs.content(".html")}).items():
        with marked_output(out / name) as file:
            write_bytes(file, content)
    for path in (out / name for name in _FOR_A_PAPER):
        # Authors edit these files, and folders of earlier releases may hold their own.
        if os.path.lexists(path) and not is_recorded(path):
            warn_input(f"{path} is yours or was edited, so it is kept; move it to get a new one")
        else:
            write_recorded(path, outputs.content(path.suffix))


@dataclass
class _Outputs:
    """A comparison in each format. Matplotlib is slow to import, so only pictures load it."""

    root: Path
    summary: Summary
    config: ScoringConfig
    notes: Sequence[str]

    def content(self, suffix: str) -> bytes:
        if suffix == ".json":
            rows = self.summary.image_rows(self.root)
            return json.dumps(self.summary.to_json() | {"images": rows}, indent=2).encode()
        if suffix == ".csv":
            return as_csv(self.summary.image_rows(self.root))
        if suffix in (".tex", ".md"):
            tables = paper_tables(self.summary.shown, self.config.higher_is_better)
            as_text = as_latex if suffix == ".tex" else as_markdown
            return as_text(tables, conditions(self.summary.shown.settings))
        from qiscfa.figures.drawing import figure_bytes
        from qiscfa.report.page import report_page

        if suffix in (".html", ".htm"):
            return report_page(self.summary.shown, self.config, self.plots, self.notes)
        content = figure_bytes(self.figure, suffix[1:])
        self.figure.set_layout_engine("none")  # The next format reuses the layout, which is slow.
        return content

    @cached_property
    def figure(self) -> "Figure":
        from qiscfa.figures.ranking import ranking_plot
        from qiscfa.figures.sweep import sweep_plot

        summary = self.summary.shown
        return sweep_plot(summary, *summary.sweeps) if summary.sweeps else ranking_plot(summary)

    @cached_property
    def plots(self) -> dict[str, bytes]:
        """A PNG for each swept parameter."""
        from qiscfa.figures.drawing import figure_bytes
        from qiscfa.figures.sweep import sweep_plot

        swept = self.summary.sweeps
        if len(swept) == 1:
            return dict.fromkeys(swept, self.content(".png"))
        return {name: figure_bytes(sweep_plot(self.summary, name), "png") for name in swept}
