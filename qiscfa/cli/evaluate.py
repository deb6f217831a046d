"""`qiscfa evaluate`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qiscfa.cli.output import (
    READABLE_WIDTH,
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
        _print_summary(summary, description, options.out)
    for reason in summary.evaluation.skipped.values():
        print_stderr(f"skipped: {reason}")
    if summary.evaluation.skipped:
        raise typer.Exit(1)


def _print_summary(summary: "Summary", camera: str, out: Path | None) -> None:
    from qiscfa.evaluation.results import best_first
    from qiscfa.report.assumptions import assumptions
    from qiscfa.report.captions import motion_in_words
    from qiscfa.report.conclusion import Conclusion
    from qiscfa.report.tables import (
        about_color_and_gate,
        about_leads,
        lux_tables,
        method_tables,
        score_table,
    )

    heading = f"{summary.image_count} {'image' if summary.image_count == 1 else 'images'}; {camera}"
    if motion := summary.settings.get("motion"):
        heading += f"; under {motion_in_words(motion)}"
    if summary.settings.get("against") == "scene":
        heading += "; compared with the sharp scene"
    if summary.settings.get("displayed"):
        print_wrapped(f"{heading}; scored as displayed")
    else:
        print_stdout(heading)
    # A sweep over light has tables of its own.
    swept = [r for r in summary.swept if r.sweep and r.sweep.parameter != "lux"]
    for results in filter(None, [best_first(summary.results), swept]):
        print_stdout("")
        print_table(*score_table(results), labels=2)
    has_rivals = any(result.against for result in summary.results)
    keys = [about_leads(summary) if has_rivals else "", about_color_and_gate(summary.results)]
    if any(keys):
        print_stdout("")
        print_wrapped(" ".join(filter(None, keys)))
    by_light = lux_tables(summary.lux_sweep) if summary.lux_sweep else []
    for table in [*by_light, *method_tables(summary)]:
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
        files = "report.html, results.json, results.csv, and tables and figures for a paper to "
        print_stdout(f"\nWrote {files if out.is_dir() else ''}{out}.")
