"""`qiscfa evaluate`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qiscfa.cli.output import (
    AS_DISPLAYED,
    READABLE_WIDTH,
    print_camera,
    print_json,
    print_stderr,
    print_stdout,
    print_table,
    print_wrapped,
    progress,
)
from qiscfa.options.camera import CameraOptions, SweepOptions
from qiscfa.options.commands import EvaluateOptions
from qiscfa.options.common import AsJson, Cfas, Device
from qiscfa.options.methods import CorrectionOptions, MethodOptions

if TYPE_CHECKING:
    from qiscfa.evaluation.summary import Summary


def evaluate(
    folder: Annotated[
        Path | None,
        typer.Argument(
            help="A folder of images or spectral scenes, or div2k. Default: four samples."
        ),
    ] = None,
    cfa: Cfas = None,
    *,
    options: EvaluateOptions,
    camera: CameraOptions,
    methods: MethodOptions,
    correction: CorrectionOptions,
    sweeps: SweepOptions,
    device: Device = None,
    as_json: AsJson = False,
) -> None:
    """Score CFAs and demosaickers on a folder of images."""
    from qiscfa.jobs.evaluate import run_comparison
    from qiscfa.runtime.devices import choose_device
    from qiscfa.runtime.distributed import process_group

    groups = options, camera, methods, correction, sweeps
    with process_group(choose_device(device)) as (group, where):
        summary, description = run_comparison(
            folder, cfa, *groups, device=where, group=group, track=progress
        )
    if not group.is_main:
        return
    if as_json:
        print_json(summary.to_json())
    else:
        _print_heading(summary.shown, description)
        # A sweep over light has a ranking for each level, so the default light needs no table.
        if not summary.lux_sweep or camera.lux is not None:
            _print_ranking(summary)
        _print_findings(summary.shown, options.out)
    for reason in summary.evaluation.skipped.values():
        print_stderr(f"skipped: {reason}")
    if summary.evaluation.skipped:
        raise typer.Exit(1)


def _print_heading(summary: "Summary", camera: str) -> None:
    from qiscfa.report.captions import counted, motion_in_words

    scored = f"Scored: {counted(summary.image_count, 'image')}"
    if motion := summary.settings.get("motion"):
        scored += f" under {motion_in_words(motion)}"
    if summary.settings.get("against") == "scene":
        scored += ", compared with the sharp scene"
    print_camera(camera)
    print_wrapped(f"{scored}. {AS_DISPLAYED if summary.settings.get('displayed') else ''}")


def _print_ranking(summary: "Summary") -> None:
    from qiscfa.evaluation.results import best_first
    from qiscfa.report.tables import about_color_and_gate, about_leads, score_table

    print_stdout("")
    print_table(*score_table(best_first(summary.results)), labels=2)
    has_rivals = any(result.against for result in summary.results)
    keys = [about_leads(summary) if has_rivals else "", about_color_and_gate(summary.results)]
    if any(keys):
        print_stdout("")
        print_wrapped(" ".join(filter(None, keys)))


def _print_findings(summary: "Summary", out: Path | None) -> None:
    from qiscfa.jobs.evaluate_outputs import written_files
    from qiscfa.report.assumptions import assumptions
    from qiscfa.report.captions import listed
    from qiscfa.report.conclusion import Conclusion
    from qiscfa.report.tables import method_tables, sweep_tables

    for table in [*sweep_tables(summary), *method_tables(summary)]:
        print_stdout(f"\n{table.title}\n")
        if table.labels == len(table.headings):  # Sentences may wrap, but figures must not.
            print_table(table.headings, table.rows, table.labels, width=READABLE_WIDTH)
        else:
            print_table(table.headings, table.rows, table.labels)
        if table.footnote:
            print_stdout("")
            print_wrapped(table.footnote)
    conclusion = Conclusion(summary)
    findings = conclusion.over_light() or conclusion.on_ranking()
    for title, sentences in {"Assumptions": assumptions(summary), "Advice": findings}.items():
        if sentences:
            print_stdout(f"\n{title}\n")
        for sentence in sentences:
            print_wrapped(sentence)
    if out is not None:
        files = f"{listed(written_files(out))} to " if out.is_dir() else ""
        print_stdout(f"\nWrote {files}{out}.")
    elif summary.sweeps:
        print_stdout("\nFor every score and lead at each level, give a folder as --out.")
