"""`qiscfa train`"""

from pathlib import Path
from typing import Annotated

import typer

from qiscfa.cli.output import (
    INTERRUPTED,
    print_camera,
    print_json,
    print_stderr,
    print_stdout,
    progress,
)
from qiscfa.options.camera import FixedGainCameraOptions
from qiscfa.options.common import AsJson, Device
from qiscfa.options.design import TrainOptions


def train(
    folder: Annotated[Path, typer.Argument(help="A folder of training images.")],
    options: TrainOptions,
    camera: FixedGainCameraOptions,
    device: Device = None,
    as_json: AsJson = False,
) -> None:
    """Train the network demosaicker for one CFA and camera, or by default for random ones."""
    from qiscfa.jobs.train import TrainJob
    from qiscfa.runtime.devices import choose_device
    from qiscfa.runtime.distributed import process_group

    with process_group(choose_device(device)) as (group, where):
        job = TrainJob(folder, options, camera, where, group)
        if (
            camera.datasheet_settings().filters.works_in_linear_light
            and group.is_main
            and not as_json
        ):
            print_camera(camera.describe())
        try:
            summary = job.run(progress, _print_gain)
        except KeyboardInterrupt:
            print_stderr("Interrupted. The same command resumes from the last checkpoint.")
            raise typer.Exit(INTERRUPTED) from None
    if not group.is_main:
        return
    if as_json:
        print_json(summary)
        return
    flags = f"--demosaic network --weights {summary['weights']}"
    if "atom" in summary:
        flags += f" --cfa {summary['atom']}"
    trained = "Trained" if summary["gain_over_wiener"] is not None else "It was already trained"
    print_stdout(f"{trained} for {options.steps} steps. Use the result with: {flags}")


def _print_gain(step: int, gain: float) -> None:
    print_stderr(f"step {step}: {gain:+.2f} dB over the network's linear estimate")
