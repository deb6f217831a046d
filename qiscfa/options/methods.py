"""The flags that choose a reconstruction."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from qiscfa.errors import InputError, check_name, check_number
from qiscfa.options.flags import Flag

if TYPE_CHECKING:
    from qiscfa.demosaic.base import Demosaicker

Mu = Annotated[float, Flag("Weight of noise against color error in the matrix.")]


def _flag(text: str, *names: str) -> Flag:
    return Flag(text, "Reconstruction", names)


@dataclass(frozen=True)
class MethodOptions:
    demosaic: Annotated[
        list[str] | None,
        _flag("A method from `qiscfa list`. Default: wiener; in chart, frequency. Repeatable."),
    ] = None
    window: Annotated[
        int | None, _flag("Filter width. Default: frequency 21, wiener 15, frequency-ls 9.")
    ] = None
    prior: Annotated[
        Path | None, _flag("Fit the filters to this folder of images, or prior file.")
    ] = None
    median: Annotated[
        bool, _flag("Median-filter color differences (Bayer and 2PFC methods).", "--median")
    ] = False
    weights: Annotated[Path | None, _flag("For network: a file from `qiscfa train`.")] = None
    iterations: Annotated[int | None, _flag("For admm. Default: 30.")] = None

    def given(self) -> dict[str, Any]:
        """The options that were set, for the methods that take them."""
        return {
            key: v
            for key, v in vars(self).items()
            if v is not None and v is not False and key != "demosaic"
        }

    def to_json(self) -> dict[str, Any]:
        return {key: str(v) if isinstance(v, Path) else v for key, v in self.given().items()}

    def builders(self, linear_light: bool = False) -> dict[str, Callable[[], "Demosaicker"]]:
        """For each named method, a function that makes it with the options that it takes.

        For a camera that works in `linear_light`, a folder's prior is fitted to linear light.
        """
        from qiscfa.colorspace import srgb_to_linear
        from qiscfa.demosaic.linear.prior import fit_prior
        from qiscfa.demosaic.methods import METHODS, make_demosaicker, method_options
        from qiscfa.files.images import find_images, read_displayed

        names = [check_name("demosaicker", name, METHODS) for name in self.demosaic or ["wiener"]]
        options = self.given()
        for option in options:
            users = [name for name in METHODS if option in method_options(name)]
            if not set(users) & set(names):
                raise InputError(
                    f"--{option} has no effect on {', '.join(names)}; it is for {', '.join(users)}"
                )
        if isinstance(self.prior, Path) and self.prior.is_dir():
            images = map(read_displayed, find_images(self.prior))
            options["prior"] = fit_prior(map(srgb_to_linear, images) if linear_light else images)

        def builder(name: str) -> Callable[[], "Demosaicker"]:
            taken = {key: value for key, value in options.items() if key in method_options(name)}
            return functools.partial(make_demosaicker, name, **taken)

        return {name: builder(name) for name in names}

    def check_single(self) -> None:
        if len(self.demosaic or []) > 1:
            raise InputError("this command takes one --demosaic")

    def single(self, linear_light: bool = False) -> tuple[str, "Demosaicker"]:
        """The name and the module of the one method that a job can use."""
        self.check_single()
        ((name, build),) = self.builders(linear_light).items()
        return name, build()


@dataclass(frozen=True)
class CorrectionOptions:
    color_correction: Annotated[
        str, _flag("none, or chart: demosaic with the nominal atom, then apply a matrix.")
    ] = "none"
    mu: Mu = 0.0

    def by_chart(self) -> bool:
        chosen = check_name("color correction", self.color_correction, ("none", "chart")) == "chart"
        if check_number("mu", self.mu) and not chosen:
            raise InputError("--mu has no effect without --color-correction chart")
        return chosen
