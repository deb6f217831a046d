"""The folder of a run: what may be written there, and the record of what it holds."""

import codecs
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from qiscfa.errors import warn_input
from qiscfa.evaluation.results import Candidate
from qiscfa.evaluation.store import ScoreStore
from qiscfa.files.overwrite_guard import check_overwritable, has_format, read_head
from qiscfa.files.storage import (
    PathLike,
    check_writable,
    write_bytes,
)
from qiscfa.files.tensor_files import fingerprint
from qiscfa.runtime.distributed import ProcessGroup


def check_run_folder(out: Path, names: Iterable[str], inputs: Sequence[PathLike | None]) -> None:
    """Refuse, before any scoring, if writing the files `names` would replace another's file."""
    check_writable(out / "scores", folder=True)
    kinds = {
        "results.json": lambda path: has_format(path, "results"),
        "results.csv": _is_own_table,
        "report.html": "report",
    }
    for name in names:
        is_plot = name.startswith("sweep-") and name.endswith(".png")
        check_overwritable(out / name, "sweep figure" if is_plot else kinds.get(name), inputs)


def write_output(path: Path, content: bytes) -> None:
    """Write a file of a run's folder that cannot hold a mark."""
    write_bytes(path, content)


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
