"""`qiscfa inspect`"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from qiscfa.cli.output import print_camera, print_json, print_stdout, print_table
from qiscfa.options.camera import CameraOptions
from qiscfa.options.common import AsJson


def inspect(
    cfa: Annotated[
        str, typer.Argument(help="A name from `qiscfa list`, letters such as RG/GB, or a file.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="Draw the atom and its spectrum to this PNG, SVG or PDF.")
    ] = None,
    *,
    camera: CameraOptions,
    as_json: AsJson = False,
) -> None:
    """Print a CFA's design criteria, and the CPSNR to expect from it."""
    from qiscfa.jobs.inspect import inspect_cfa

    summary, picture = inspect_cfa(cfa, out, camera)
    if as_json:
        print_json(summary)
        return
    print_stdout(f"Atom: {summary['size']}, {summary['source']}")
    print_camera(camera.describe())
    print_stdout("")
    print_figures({cfa: summary})
    kind = "this atom's published" if summary["published_basis"] else "the standard"
    basis = ", ".join(map(str, summary["basis"]))
    print_stdout(f"\nLuma and chroma are in {kind} basis: {basis}, normalized.")
    if "gain" in summary:
        print_stdout(
            f"The expected errors are at gain {summary['gain']} photons a frame, this CFA's best."
        )
    if gates := summary.get("gate_s"):
        seconds = ", ".join(f"{s:.3g}" for s in (gates if isinstance(gates, tuple) else [gates]))
        print_stdout(f"The expected errors are at a gate of {seconds} s, this CFA's best.")
    if "letters" in summary:
        print_stdout("For these figures, each dye is taken as a mix of linear sRGB's three colors.")
    if picture is not None:
        print_stdout(f"Wrote {picture}.")


def print_figures(columns: Mapping[str, Mapping[str, Any]]) -> None:
    """A table with a column for each atom."""
    from qiscfa.design.inspection import HEADINGS

    def cell(key: str, value: float | None) -> str:
        return "-" if value is None else format(value, ".2f" if "cpsnr" in key else ".3f")

    rows = [
        [heading, *(cell(key, figures[key]) for figures in columns.values())]
        for key, heading in HEADINGS.items()
    ]
    print_table(["", *columns], rows)
