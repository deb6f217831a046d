"""What a comparison writes: a folder with its scores, results and report, or one file of these."""

import contextlib
import json
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.summary import Summary, as_csv
from qiscfa.files.overwrite_guard import marked_output
from qiscfa.files.storage import (
    PathLike,
    check_file_or_folder,
    names_a_file,
    write_bytes,
)
from qiscfa.jobs.run_record import check_run_folder, write_output

_FILES = {
    ".html": "report.html",
    ".htm": "report.html",
    ".json": "results.json",
    ".csv": "results.csv",
}


def is_one_file(out: Path) -> bool:
    return names_a_file(out, _FILES)


def check_destination(out: Path, swept: Iterable[str], inputs: Sequence[PathLike | None]) -> None:
    """Refuse, before any scoring, to replace an input or another's file."""
    if not check_file_or_folder(out, _FILES, inputs):
        plots = [f"sweep-{parameter}.png" for parameter in swept]
        check_run_folder(out, [*dict.fromkeys(_FILES.values()), *plots], inputs)


def write_results(
    out: Path, root: Path, summary: Summary, config: ScoringConfig, notes: Sequence[str]
) -> None:
    rows, one_file = summary.image_rows(root), is_one_file(out)
    files = {_FILES[out.suffix.lower()]: out} if one_file else {n: out / n for n in _FILES.values()}
    write = write_bytes if one_file else write_output
    if path := files.get("results.json"):
        write(path, json.dumps(summary.to_json() | {"images": rows}, indent=2).encode())
    if path := files.get("results.csv"):
        write(path, as_csv(rows))
    if path := files.get("report.html"):
        with tempfile.TemporaryDirectory() if one_file else contextlib.nullcontext(out) as folder:
            page = _report(Path(folder), summary, config, notes)
        with marked_output(path, named=one_file) as file:
            write_bytes(file, page)


def _report(folder: Path, summary: Summary, config: ScoringConfig, notes: Sequence[str]) -> bytes:
    """The page. The plots that it holds are also left in `folder`."""
    from qiscfa.figures.drawing import save_figure
    from qiscfa.figures.sweep import sweep_plot
    from qiscfa.report.page import report_page

    plots = {parameter: folder / f"sweep-{parameter}.png" for parameter in summary.sweeps}
    for parameter, path in plots.items():
        with marked_output(path) as file:
            save_figure(sweep_plot(summary, parameter), file)
    return report_page(summary, config, plots, notes)
