"""The options that commands share."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from qiscfa.errors import InputError, check_name, check_number
from qiscfa.presets import PRESETS, TV_LEAKAGE, Settings, resolve


def camera_option(text: str, **details: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Camera", **details)


def method_option(text: str, *names: str, **details: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Reconstruction", **details)


AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Cfas = Annotated[
    list[str] | None, typer.Option(help="A name, letters such as RG/GB, or a file. Repeatable.")
]
Seed = Annotated[int, typer.Option(help="Seed of everything random.")]
Device = Annotated[str | None, typer.Option(help="cpu, cuda or cuda:N. Default: CUDA if present.")]
Border = Annotated[int, typer.Option(help="Pixels at each edge that scores leave out.")]
Mu = Annotated[float, typer.Option(help="Weight of noise against color error in the matrix.")]
Linear = Annotated[bool, typer.Option("--linear", help="Undo sRGB first, to work in linear light.")]


@dataclass(frozen=True)
class CameraOptions:
    preset: Annotated[
        str | None, camera_option(f"{', '.join(PRESETS)}. Default: qis. Flags override it.")
    ] = None
    gain: Annotated[float | None, camera_option("Photons a frame at exposure 1.")] = None
    frames: Annotated[int | None, camera_option("Binary frames in one picture.")] = None
    threshold: Annotated[int | None, camera_option("Photons that set a pixel's bit.")] = None
    sigma: Annotated[float | None, camera_option("Use Gaussian noise of this deviation.")] = None
    crosstalk: Annotated[
        str | None, camera_option("Leakage to the neighbors; 0 for none.", metavar="R,G,B")
    ] = None
    blur: Annotated[int | None, camera_option("Width of the box blur; 0 for none.")] = None

    def settings(self) -> Settings:
        values = dataclasses.asdict(self) | {"preset": self.preset or "qis"}
        if self.crosstalk is not None:
            values["crosstalk"] = parse_triple("--crosstalk", self.crosstalk)
        return resolve(**values)

    def leakage(self) -> tuple[float, ...]:
        """The weights of the total variation: those of Table II, unless --crosstalk gives some."""
        shares = self.settings().crosstalk
        return shares if self.crosstalk is not None and any(shares) else TV_LEAKAGE

    def to_json(self) -> dict[str, Any]:
        return {"preset": (self.preset or "qis").lower(), **self.settings().to_json()}

    def describe(self) -> str:
        values = self.to_json()
        values["crosstalk"] = ",".join(f"{share:g}" for share in values["crosstalk"])
        return ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in values.items())


@dataclass(frozen=True)
class MethodOptions:
    demosaic: Annotated[
        list[str] | None, method_option("A method from `qiscfa list`. Default: wiener. Repeatable.")
    ] = None
    window: Annotated[
        int | None, method_option("Filter width. Default: frequency 21, wiener 15, frequency-ls 9.")
    ] = None
    prior: Annotated[
        Path | None, method_option("Fit the filters to this folder of images, or prior file.")
    ] = None
    median: Annotated[
        bool, method_option("Median-filter color differences (Bayer and 2PFC methods).", "--median")
    ] = False
    iterations: Annotated[int | None, method_option("For admm. Default: 30.")] = None

    def given(self) -> dict[str, Any]:
        """The options that were set, for the methods that take them."""
        values = dataclasses.asdict(self)
        return {
            key: v
            for key, v in values.items()
            if v is not None and v is not False and key != "demosaic"
        }

    def to_json(self) -> dict[str, Any]:
        return {key: str(v) if isinstance(v, Path) else v for key, v in self.given().items()}


@dataclass(frozen=True)
class CorrectionOptions:
    color_correction: Annotated[
        str, method_option("none, or chart: demosaic with the nominal atom, then apply a matrix.")
    ] = "none"
    mu: Mu = 0.0

    def by_chart(self) -> bool:
        chosen = check_name("color correction", self.color_correction, ("none", "chart")) == "chart"
        if check_number("mu", self.mu) and not chosen:
            raise InputError("--mu has no effect without --color-correction chart")
        return chosen


def parse_numbers(flag: str, text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas, got {text!r}") from None


def parse_triple(flag: str, text: str) -> tuple[float, ...]:
    values = parse_numbers(flag, text)
    if len(values) not in (1, 3):
        raise InputError(f"{flag} takes one number, or three as R,G,B, got {text!r}")
    return values * (3 // len(values))
