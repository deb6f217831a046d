"""`qiscfa chart`"""

import dataclasses
from typing import TYPE_CHECKING

import typer

from qiscfa.cli.groups import was_given
from qiscfa.cli.output import print_json, print_stdout, print_table, print_wrapped, progress
from qiscfa.options.camera import CameraOptions
from qiscfa.options.commands import ChartOptions
from qiscfa.options.common import AsJson, Cfas, Device
from qiscfa.options.methods import MethodOptions

if TYPE_CHECKING:
    from qiscfa.evaluation.color_chart.dynamic_range import SnrCurve

_COLUMNS_KEY = (
    "The two errors are those before and after color correction. SMI is the sensitivity metamerism "
    "index, where 100 is perfect color. YSNR is the signal-to-noise ratio of the luminance. A high "
    "condition number means that the color correction amplifies noise."
)
_RANGE_DEFINITION = (
    "The dynamic range is the span of light over which one pixel's SNR on the gray patch is at "
    "least 1. In color, that must hold for each of red, green and blue."
)
_RANGE_HEADINGS = ("CFA", "dynamic range (dB)", "stops", "lux", "in color (dB)", "stops", "lux")


def chart(
    context: typer.Context,
    cfa: Cfas = None,
    *,
    options: ChartOptions,
    camera: CameraOptions,
    methods: MethodOptions,
    device: Device = None,
    as_json: AsJson = False,
) -> None:
    """Measure each CFA's color error and noise on a simulated ColorChecker."""
    from qiscfa.jobs.chart import compare_charts
    from qiscfa.report.tables import CHART_COLUMNS, score_table
    from qiscfa.runtime.devices import choose_device

    if not was_given(context, "sensitivities"):  # Parsing made plain text of the default.
        options = dataclasses.replace(options, sensitivities=ChartOptions.sensitivities)
    summary = compare_charts(cfa, options, camera, methods, choose_device(device), progress)
    if as_json:
        print_json(summary.to_json())
        return
    print_wrapped(summary.title)
    if summary.results:
        print_stdout("")
        print_table(*score_table(summary.results, CHART_COLUMNS), labels=2)
        print_stdout("")
        print_wrapped(_COLUMNS_KEY)
    if summary.ranges:
        print_stdout("")
        print_wrapped(_RANGE_DEFINITION)
        print_stdout("")
        rows = [
            [cfa, *_cells(each.brightness), *_cells(each.color)]
            for cfa, each in summary.ranges.items()
        ]
        print_table(_RANGE_HEADINGS, rows)
    if options.out is not None:
        *others, last = (file.name for file in summary.files)
        names = f"{', '.join(others)} and {last}" if others else last
        print_stdout(f"\nWrote {f'{names} to ' if options.out.is_dir() else ''}{options.out}.")


def _cells(curve: "SnrCurve | None") -> list[str]:
    if curve is None or (span := curve.span) is None:
        return ["-"] * 3
    lowest, highest = (f"{float(f'{lux:.3g}'):,.12g}" for lux in span)
    return [f"{span.decibels:.1f}", f"{span.stops:.1f}", f"{lowest} to {highest}"]
