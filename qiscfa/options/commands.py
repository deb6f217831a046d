"""The flags that are a job's own: those of a comparison, of a simulation and of a chart."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from qiscfa.errors import InputError
from qiscfa.options.flags import Flag
from qiscfa.options.methods import Mu

Seed = Annotated[int, Flag("The seed of all random numbers.")]
Border = Annotated[int, Flag("Pixels at each edge that scores leave out.")]
Linear = Annotated[bool | None, Flag("Undo sRGB first, to work in linear light.")]
Encoding = Annotated[
    str | None,
    Flag("What image files hold: srgb or linear. Default: srgb; linear for EXR, HDR and PFM."),
]
Against = Annotated[
    str | None,
    Flag("The target: optics (default) is the scene behind the lens; scene is the sharp one."),
]
MotionSpec = Annotated[
    str | None,
    Flag(
        "Move the scene by so many pixels, as pan:12, shake:8 or object:16, and align the frames.",
        metavar="KIND:PIXELS",
    ),
]
WhiteLevel = Annotated[
    float | None,
    Flag("The stored value that is white. Default: the most a file can hold; 1 for floats."),
]
Wavelengths = Annotated[
    str | None,
    Flag(
        "The bands' wavelengths in nm, if a file has none.", "Spectral scenes", metavar="400:700:10"
    ),
]
BandAxis = Annotated[
    int | None,
    Flag("The axis that holds the bands, if the shape does not tell.", "Spectral scenes"),
]
Variable = Annotated[
    str | None, Flag("The name of the array in a MATLAB, HDF5 or .npz file.", "Spectral scenes")
]


@dataclass(frozen=True)
class EvaluateOptions:
    metric: Annotated[
        list[str] | None,
        Flag("A further metric from `qiscfa list`, or yours as FILE.py:NAME. Repeatable."),
    ] = None
    out: Annotated[
        Path | None,
        Flag(
            "A folder for all results, where reruns resume; or one file: .html, .json, .csv, a "
            "table as .tex or .md, or a figure as .pdf or .svg."
        ),
    ] = None
    baseline: Annotated[
        str | None, Flag("The CFA to compare with, or its label. Default: bayer, or the first.")
    ] = None
    data_root: Annotated[
        Path | None,
        Flag("The folder that holds DIV2K, or to download it to. Default: ~/.cache/qiscfa."),
    ] = None
    border: Border = 10
    landscape: Annotated[bool, Flag("Turn portraits a quarter turn left.")] = False
    linear: Linear = None
    white_level: WhiteLevel = None
    batch_size: Annotated[
        int | None, Flag("Images that are scored at once. Default: as memory allows.")
    ] = None
    workers: Annotated[
        int | None, Flag("Threads that prepare images. Default: one for each core.")
    ] = None
    cache: Annotated[Path | None, Flag("A folder that keeps prepared images for later runs.")] = (
        None
    )
    seed: Seed = 0
    wavelengths: Wavelengths = None
    band_axis: BandAxis = None
    variable: Variable = None
    encoding: Encoding = None
    against: Against = None
    misalignment: Annotated[
        float | None,
        Flag("Score again with this share of each pixel's light moved to a neighbor, such as 0.1."),
    ] = None
    motion: MotionSpec = None

    def __post_init__(self) -> None:
        if self.motion is not None and self.misalignment is not None:
            raise InputError("--motion and --misalignment cannot be in one run; make one for each")


@dataclass(frozen=True)
class SimulateOptions:
    out: Annotated[
        Path,
        Flag("A folder for all pictures, or a .png, .jpg, .svg or .pdf for the overview alone."),
    ] = Path("out/simulate")
    target: Annotated[
        str | None, Flag("Photograph a test target: zone-plate, random-gray or slanted-edge.")
    ] = None
    cube: Annotated[bool, Flag("Also write every frame, as a photon cube in .npy.")] = False
    border: Border = 10
    linear: Linear = None
    white_level: WhiteLevel = None
    seed: Seed = 0
    wavelengths: Wavelengths = None
    band_axis: BandAxis = None
    variable: Variable = None
    encoding: Encoding = None
    against: Against = None
    motion: MotionSpec = None

    def __post_init__(self) -> None:
        for flag, value in (("--white-level", self.white_level), ("--encoding", self.encoding)):
            if self.target and value is not None:
                raise InputError(f"{flag} is for an image file, and has no effect on --target")


class Default(str):
    """A default text that `isinstance` tells from the same text given on purpose."""


@dataclass(frozen=True)
class ChartOptions:
    sensitivities: Annotated[
        str,
        Flag(
            "The spectral curves of red, green and blue: smooth, nikon-5100, sigma-merrill, cie, "
            "or a file (CSV, .mat, JSON or camspec)."
        ),
    ] = Default("smooth")
    mu: Mu = 0.0
    out: Annotated[
        Path | None,
        Flag("A folder for all figures, or a .png, .jpg, .svg or .pdf for the charts alone."),
    ] = None
    seed: Seed = 0
    camera_name: Annotated[
        str | None, Flag("Which camera, if the file of sensitivities holds several.")
    ] = None
