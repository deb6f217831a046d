"""`qiscfa design` and `qiscfa refine`"""

import contextlib
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from qiscfa.cli.groups import was_given
from qiscfa.cli.inspect import print_figures
from qiscfa.cli.output import (
    INTERRUPTED,
    print_camera,
    print_json,
    print_stderr,
    print_stdout,
    print_wrapped,
    progress,
)
from qiscfa.options.camera import CameraOptions, FixedGainCameraOptions
from qiscfa.options.common import AsJson, Device
from qiscfa.options.design import DesignOptions, LimitOptions, RefineOptions
from qiscfa.options.methods import MethodOptions

if TYPE_CHECKING:
    from qiscfa.design.versus_published import PublishedComparison
    from qiscfa.jobs.design import DesignResult


def design(
    context: typer.Context,
    options: DesignOptions,
    limits: LimitOptions,
    camera: FixedGainCameraOptions,
    device: Device = None,
    as_json: AsJson = False,
) -> None:
    """Design a CFA by Elgendy and Chan's convex or successive convex (SCA) program."""
    from qiscfa.jobs.design import DesignJob

    job = DesignJob(limits, camera, device, progress, was_given(context, "out"), brief=not as_json)
    with _sigterm_as_ctrl_c():
        result = job.design(options)
    advice = (
        f"The {options.method} program maximizes the chrominance gain, which does not always give "
        "the best pictures. `qiscfa refine` searches for the best pictures."
    )
    _print_result(result, camera, advice, as_json)


def refine(
    context: typer.Context,
    options: RefineOptions,
    limits: LimitOptions,
    camera: FixedGainCameraOptions,
    methods: MethodOptions,
    device: Device = None,
    as_json: AsJson = False,
) -> None:
    """Search for the CFA that makes the best pictures with your camera and method."""
    from qiscfa.jobs.design import DesignJob

    job = DesignJob(limits, camera, device, progress, was_given(context, "out"), brief=not as_json)
    with _sigterm_as_ctrl_c():
        result = job.refine(options, methods)
    _print_result(result, camera, _refinement_advice(options, result), as_json)


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """Schedulers and `timeout` send SIGTERM, and a search then saves its best atom so far."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Only the main thread may handle signals.
        return

    def stop(*_: object) -> None:
        # `timeout` signals twice, and the second must not cut short the saving.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _refinement_advice(options: RefineOptions, result: "DesignResult") -> str:
    if options.cfa is not None:
        return "This search began at --cfa alone; give --size in its place to try other layouts."
    if not result.measured:
        search = "minimized the error that a formula predicts for typical photographs"
        if result.design.letters:
            search = "found layouts by a formula, and chose among them on the sample photographs"
        return f"This search {search}. With --images, it measures the error on your own."
    more = " or more --effort" if options.images else ", more --effort or your own --images"
    return f"Another --size{more} may find a better atom."


def _print_result(
    result: "DesignResult", camera: CameraOptions, advice: str, as_json: bool
) -> None:
    """The `advice` is for a design that does not win."""
    from qiscfa.atoms.catalog import catalog

    summary, name = result.summary, Path(result.summary["atom"]).name
    if as_json:
        print_json(summary)
    else:
        print_camera(camera.describe())
        print_stdout("")
        print_figures({name: summary, **summary["beside"]})
        print_stdout("")
        if not summary["interrupted"]:
            print_wrapped(_conclusion(result, name, advice))
        if result.comparison is not None:
            best = result.comparison.published
            print_wrapped(f"About {best}: {catalog()[best].source}.")
        print_stdout(f"{_about_tile(result)}Wrote {summary['atom']} and {summary['picture']}.")
    if summary["interrupted"]:
        print_stderr("Interrupted: this is the best atom so far. It was not compared with others.")
        raise typer.Exit(INTERRUPTED)


def _about_tile(result: "DesignResult") -> str:
    saved, found = result.design, result.found
    rows, columns = saved.atom.shape[-2:]
    dyes = "" if saved.letters is None else f"Its dyes are {saved.letters}. "
    if saved.atom.shape == found.atom.shape:
        return f"The tile is {rows}x{columns}. {dyes}"
    return f"The result is a {rows}x{columns} tile repeated, and is saved as that. {dyes}"


def _conclusion(result: "DesignResult", name: str, advice: str) -> str:
    comparison, method = result.comparison, result.method
    if comparison is None:
        return f"No published atom works with this camera and {method}, so none is compared."
    best, count = comparison.published, comparison.images
    kind = "sample photograph" if comparison.on_samples else "image"
    images = f"1 {kind}" if count == 1 else f"{count} {kind}s"
    if not comparison.whole_images:
        images = f"a third of {images}" if count == 1 else f"a third of each of {images}"
    setting = f"Measured by {method} on {images} that took no part in the search"
    if comparison.verdict == "same":
        return (
            f"{setting}, the best published atom is {best}, at {comparison.cpsnr:.2f} dB. "
            f"{name} is that atom, but for a shift or a flip: use {best}. "
            f"{_about_color(comparison, name)} {advice}"
        )
    interval = "one image gives no interval"
    if comparison.interval is not None:
        interval = "95% interval {:+z.2f} to {:+z.2f}".format(*comparison.interval)
    verdicts = {
        "wins": f"{name} wins.",
        "loses": f"{name} does not win: use {best}.",
        "undecided": (
            f"That shows no win: use {best}, unless `qiscfa evaluate` on more images shows one."
        ),
    }
    advice = "" if comparison.verdict == "wins" else f" {advice}"
    return (
        f"{setting}, {name} gives {comparison.cpsnr:.2f} dB, and the best published atom, {best}, "
        f"{comparison.published_cpsnr:.2f}: a difference of {comparison.difference:+z.2f} dB "
        f"({interval}). {verdicts[comparison.verdict]} {_about_color(comparison, name)}{advice}"
    )


def _about_color(comparison: "PublishedComparison", name: str) -> str:
    """The chroma that each atom keeps, and a warning if the one to use loses most of it."""
    from qiscfa.evaluation.standing import MOST_COLOR

    best = comparison.published
    ours, theirs = max(0, comparison.chroma_kept), max(0, comparison.published_chroma_kept)
    text = f"{name} keeps {ours:.0%} of the chroma"
    text += "." if comparison.verdict == "same" else f", and {best} {theirs:.0%}."
    chosen, kept = (name, ours) if comparison.verdict == "wins" else (best, theirs)
    if kept < MOST_COLOR:
        text += (
            f" So {chosen} loses most of the color in this light, and its pictures look washed out."
        )
    return text
