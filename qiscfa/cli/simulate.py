"""`qiscfa simulate`"""

from pathlib import Path
from typing import Annotated

import typer

from qiscfa.cli.output import AS_DISPLAYED, print_camera, print_json, print_stdout
from qiscfa.options.camera import CameraOptions
from qiscfa.options.commands import SimulateOptions
from qiscfa.options.common import AsJson, Cfas, Device
from qiscfa.options.methods import CorrectionOptions, MethodOptions

# The first two open a line, and a warning has the last.
_NOT_LISTED = ("cpsnr", "cpsnr_plain_sum", "saturated_percent")


def simulate(
    image: Annotated[
        Path | None,
        typer.Argument(
            help="An image, an HDR scene or a spectral scene. Default: a sample photograph."
        ),
    ] = None,
    cfa: Cfas = None,
    *,
    options: SimulateOptions,
    camera: CameraOptions,
    methods: MethodOptions,
    correction: CorrectionOptions,
    device: Device = None,
    as_json: AsJson = False,
) -> None:
    """Take one image through a simulated camera, and write a picture of each stage."""
    from qiscfa.jobs.simulate import run_simulation
    from qiscfa.runtime.devices import choose_device

    where = choose_device(device)
    summary = run_simulation(image, cfa, options, camera, methods, correction, device=where)
    if as_json:
        print_json(summary.to_json())
        return
    if camera.settings().filters.works_in_linear_light:
        print_camera(camera.describe())
        print_stdout(AS_DISPLAYED)
    for result in summary.results:
        figures = [f"{result.cpsnr:.2f} dB"]
        if (plain_sum := result.scores.get("cpsnr_plain_sum")) is not None:
            figures[0] += f" aligned (the plain sum has {plain_sum:.2f} dB)"
        figures += [
            f"{k} {score:.3f}" for k, score in result.scores.items() if k not in _NOT_LISTED
        ]
        figures += [f"gain {result.chosen_gain}"] if result.chosen_gain else []
        print_stdout(f"{result.label}: {', '.join(figures)}")
    others = " and the single pictures beside it" if options.out.is_dir() else ""
    print_stdout(f"Wrote {summary.sheet}{others}.")
