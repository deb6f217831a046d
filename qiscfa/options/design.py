"""The flags of `design`, `refine` and `train`, and the command that remakes a designed atom."""

import dataclasses
import functools
import numbers
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from qiscfa.errors import InputError
from qiscfa.options.commands import Seed
from qiscfa.options.flags import Flag, FlagGroup, parse_pair
from qiscfa.runtime.user_code import default_label, with_labels

_SIZE = "Rows x columns of the tile, such as 4x4; up to 12x12."
_parse_size = functools.partial(parse_pair, example="4x4")
AtomFile = Annotated[Path | None, Flag("The atom file (.json). Its picture goes beside it.")]


@dataclass(frozen=True)
class DesignOptions(FlagGroup):
    # The default is text, as the help shows it.
    size: Annotated[tuple[int, int], Flag(_SIZE, parse=_parse_size)] = "4x4"  # type: ignore[assignment]
    out: AtomFile = Path("out/design.json")
    method: Annotated[str, Flag("sca (successive convex approximation) or convex.")] = "sca"
    select: Annotated[
        str, Flag("Which solution to keep: error (the least) or gamma-c (the greatest).")
    ] = "error"
    demosaic: Annotated[str, Flag("The method whose error --select uses: frequency or wiener.")] = (
        "frequency"
    )
    gamma_c_min: Annotated[float, Flag("Discard solutions with a lower chrominance gain.")] = 0.0
    lambda_l: Annotated[float, Flag("Weight of the luminance gain.")] = 0.1
    lambda_rho: Annotated[
        float | None, Flag("Weight of orthogonality. Default: sweep 0.02 to 0.2.")
    ] = None
    starts: Annotated[int, Flag("The number of starting points for sca.")] = 200
    seed: Seed = 0


@dataclass(frozen=True)
class RefineOptions(FlagGroup):
    size: Annotated[
        tuple[int, int] | None,
        Flag(f"{_SIZE} By default, a search on photographs tries up to 8x8.", parse=_parse_size),
    ] = None
    cfa: Annotated[str | None, Flag("Start from this CFA alone.")] = None
    out: AtomFile = Path("out/refined.json")
    images: Annotated[
        Path | None,
        Flag("Measure the error on this folder. Some images are kept for the final test."),
    ] = None
    constrained: Annotated[bool, Flag("Impose the constraints of `design`.")] = False
    starts: Annotated[int, Flag("Starting points to try beside the catalog's atoms.")] = 16
    steps: Annotated[int, Flag("The most gradient steps from each starting point.")] = 150
    effort: Annotated[
        float, Flag("Scales the search's work. At 1, --demosaic network takes minutes.")
    ] = 1.0
    seed: Seed = 0
    min_chroma: Annotated[
        float | None,
        Flag("Keep at least this share of Bayer's color. Default: 0.9 under a datasheet, else 0."),
    ] = None


@dataclass(frozen=True)
class LimitOptions:
    tv_max: Annotated[
        float | None, Flag("Limit the total variation, and so the harm of crosstalk.", "Limits")
    ] = None
    gamma_l: Annotated[
        float | None, Flag("Fix the luminance gain; Bayer's is 0.577.", "Limits")
    ] = None
    palette: Annotated[str | None, Flag("Use only these filters, such as RGBW.", "Limits")] = None
    filters: Annotated[int | None, Flag("Use at most this many distinct filters.", "Limits")] = None

    def __post_init__(self) -> None:
        if not isinstance(self.palette, str | None):
            raise InputError("palette takes letters; qiscfa.refine_atom takes any filters")


@dataclass(frozen=True)
class TrainOptions:
    out: Annotated[Path, Flag("The folder to write to, or to resume.")] = Path("out/train")
    cfa: Annotated[str | None, Flag("Train for this CFA. Default: random ones.")] = None
    learn_cfa: Annotated[bool, Flag("Learn the atom too, from --cfa or from bayer.")] = False
    weights: Annotated[Path | None, Flag("Weights to start from. Default: the bundled ones.")] = (
        None
    )
    from_scratch: Annotated[bool, Flag("Start from random weights.")] = False
    steps: Annotated[int, Flag("Optimizer steps.")] = 1000
    batch_size: Annotated[int, Flag("Crops in a step, for each process.")] = 8
    crop: Annotated[int, Flag("Side of a crop in pixels.")] = 88
    learning_rate: Annotated[float, Flag("Peak learning rate.")] = 2e-4
    mixed_precision: Annotated[bool, Flag("Run the network in bfloat16.")] = False
    save_every: Annotated[int, Flag("Steps between checkpoints.")] = 100
    seed: Seed = 0


def remaking_command(command: str, options: DesignOptions | RefineOptions, *groups: Any) -> str:
    """The command with every flag that is not at its default, and its seed, but no `--out`."""
    words = ["qiscfa", command]
    for group in (options, *groups):
        defaults = type(group)()
        for keyword in (field.name for field in dataclasses.fields(group)):
            value = getattr(group, keyword)
            if keyword not in ("out", "seed") and value != getattr(defaults, keyword):
                words += _flag_words(keyword, value)
    return shlex.join([*words, "--seed", str(options.seed)])


def _flag_words(keyword: str, value: object) -> list[str]:
    flag = f"--{keyword.replace('_', '-')}"
    match value:
        case True:
            return [flag]
        case str() | Path() | numbers.Real():
            return [flag, str(value)]
        case (rows, columns) if keyword == "size":
            return [flag, f"{rows}x{columns}"]
        case [*names] if keyword == "demosaic":
            return [word for method in with_labels(names) for word in (flag, _method_text(*method))]
        case (numbers.Real(), *_):
            return [flag, ",".join(map(str, value))]
    raise InputError(
        f"an atom file records its command, which cannot hold this value of {flag}; "
        f"give {flag} as one path, or do without --out"
    )


def _method_text(label: str | None, method: Any) -> str:
    """A module that was given in Python has no text, so its name stands in angle brackets."""
    text = method if isinstance(method, str) else f"<{default_label(method)}>"
    return text if label is None else f"{label}={text}"
