"""`qiscfa reconstruct`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from qiscfa.cli.groups import was_given
from qiscfa.cli.output import print_json, print_stdout, progress
from qiscfa.options.camera import CameraOptions
from qiscfa.options.common import AsJson, Device
from qiscfa.options.methods import MethodOptions
from qiscfa.options.recording import FileOptions, PictureOptions


def reconstruct(
    context: typer.Context,
    file: Annotated[
        list[Path],
        typer.Argument(
            help="A photon cube, summed counts, a raw file; or a cube's files or folder."
        ),
    ],
    cfa: Annotated[
        str | None,
        typer.Option(help="A name, letters or a file. Raw files and simulated cubes have one."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The image to write.")] = Path("out/reconstruction.png"),
    *,
    options: PictureOptions,
    files: FileOptions,
    camera: CameraOptions,
    methods: MethodOptions,
    device: Device = None,
    as_json: AsJson = False,
) -> None:
    """Make a picture from a real sensor's data. --gain auto sets the brightness."""
    from qiscfa.jobs.reconstruct import reconstruct_to_file

    named = was_given(context, "out")
    picture = reconstruct_to_file(
        file, cfa, out, named, options, files, camera, methods, device, progress
    )
    if as_json:
        print_json(picture.to_json(out, methods))
    else:
        print_stdout(_describe(picture.read))
        if picture.alignment:
            print_stdout(picture.alignment.describe())
        elif filled := picture.read["filled_pixels"]:
            print_stdout(f"Filled {filled:,} bad pixel{'s' * (filled > 1)} from the neighbors.")
        _, height, width = picture.image.shape
        how = f"by {picture.demosaic}, assuming {picture.camera.describe()}"
        print_stdout(f"Wrote {out} ({height}x{width} pixels) {how}.")


def _describe(read: dict[str, Any]) -> str:
    size = f"{read['height']}x{read['width']} pixels"
    size += f" in {read['channels']} channels" if read["channels"] > 1 else ""
    layout = f" ({read['layout']})" if read["layout"] else ""
    return f"Read {read['name']}: {size}, {read['levels']}{layout}."
