"""What a comparison writes: a folder with its scores, results and report, or one file of these."""

import codecs
import contextlib
import json
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from qiscfa.errors import warn_input
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.results import Candidate
from qiscfa.evaluation.store import ScoreStore
from qiscfa.evaluation.summary import Summary, as_csv
from qiscfa.files.overwrite_guard import check_overwritable, has_format, marked_output, read_head
from qiscfa.files.storage import (
    PathLike,
    check_file_or_folder,
    check_writable,
    names_a_file,
    write_bytes,
)
from qiscfa.files.tensor_files import fingerprint
from qiscfa.runtime.distributed import ProcessGroup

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
    if check_file_or_folder(out, _FILES, inputs):
        return
    check_writable(out / "scores", folder=True)
    check_overwritable(out / "results.json", lambda path: has_format(path, "results"), inputs)
    check_overwritable(out / "results.csv", _is_own_table, inputs)
    check_overwritable(out / "report.html", "report", inputs)
    for parameter in swept:
        check_overwritable(out / f"sweep-{parameter}.png", "sweep figure", inputs)


def _is_own_table(path: Path) -> bool:
    return read_head(path).startswith(codecs.BOM_UTF8 + b"image,cfa,demosaic,")


def open_store(
    out: Path,
    root: Path,
    settings: Mapping[str, Any],
    candidates: Sequence[Candidate],
    group: ProcessGroup,
    device: torch.device,
) -> ScoreStore:
    fingerprints = {
        f"the atom or weights of {c.label}": fingerprint(c.camera.state_dict().values())
        for c in candidates
    }
    labels = sorted(candidate.label for candidate in candidates)
    store = ScoreStore(
        out, {**settings, "folder": str(root.resolve()), "cameras": labels}, fingerprints
    )
    group.all_gather("", device)  # No process writes to the folder before all have read it.
    if store.outdated and group.is_main:
        warn_input(
            f"{out} was written by a release that scored differently, so every image is "
            f"scored again; the earlier scores stay in {out / 'scores'}"
        )
    return store


def write_results(
    out: Path, root: Path, summary: Summary, config: ScoringConfig, notes: Sequence[str]
) -> None:
    rows, one_file = summary.image_rows(root), is_one_file(out)
    files = {_FILES[out.suffix.lower()]: out} if one_file else {n: out / n for n in _FILES.values()}
    if path := files.get("results.json"):
        write_bytes(path, json.dumps(summary.to_json() | {"images": rows}, indent=2).encode())
    if path := files.get("results.csv"):
        write_bytes(path, as_csv(rows))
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
