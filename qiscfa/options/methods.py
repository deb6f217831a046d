"""The flags that choose a reconstruction."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from qiscfa.errors import InputError, check_name, check_number
from qiscfa.options.flags import Flag
from qiscfa.runtime.user_code import (
    add_labeled,
    default_label,
    load_callable,
    names_code,
    with_labels,
)

if TYPE_CHECKING:
    from qiscfa.demosaic.base import Demosaicker

Mu = Annotated[float, Flag("How much the color matrix favors low noise over true color.")]


def _flag(text: str, *names: str) -> Flag:
    return Flag(text, "Reconstruction", names)


@dataclass(frozen=True)
class MethodOptions:
    demosaic: Annotated[
        list[str] | None,
        _flag(
            "A method from `qiscfa list`, or your own as FILE.py:NAME or MODULE:NAME; LABEL=METHOD "
            "labels it. Default: wiener; in chart, frequency. Repeatable."
        ),
    ] = None
    window: Annotated[
        int | None,
        _flag("The filters' width in pixels. Default: frequency 21, wiener 15, frequency-ls 9."),
    ] = None
    prior: Annotated[
        Path | None, _flag("Fit the filters to this folder of images, or prior file.")
    ] = None
    median: Annotated[
        bool, _flag("Median-filter color differences (Bayer and 2PFC methods).", "--median")
    ] = False
    weights: Annotated[Path | None, _flag("For network: a file from `qiscfa train`.")] = None
    iterations: Annotated[int | None, _flag("The iterations of admm. Default: 30.")] = None

    def given(self) -> dict[str, Any]:
        """The options that were set, for the methods that take them."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "demosaic"}
        return {key: v for key, v in values.items() if v is not None and v is not False}

    @functools.cached_property
    def by_label(self) -> dict[str, Any]:
        """Each method under its label: the name of one of ours, or the user's module or function.

        It is kept, so that a job imports and makes the user's code once.
        """
        from qiscfa.demosaic.methods import METHODS

        items: dict[str, Any] = {}
        for label, item in list(with_labels(self.demosaic or [])) or [(None, "wiener")]:
            if isinstance(item, str) and not names_code(item):
                item = check_name("demosaicker", item, METHODS)
            if label and ", " in label:  # That is what parts the CFA from the method in a result.
                raise InputError(f"a method's label cannot hold a comma and a space: {label!r}")
            add_labeled(items, label or default_label(item), item, "methods")
        for label, item in items.items():
            if not isinstance(item, str) or names_code(item):
                items[label] = load_callable(item, f"the demosaicker {label}")
        return items

    def to_json(self) -> dict[str, Any]:
        return {key: str(v) if isinstance(v, Path) else v for key, v in self.given().items()}

    def builders(self, linear_light: bool = False) -> dict[str, Callable[[], "Demosaicker"]]:
        """For each method's label, a function that makes it with the options that it takes.

        For a camera that works in `linear_light`, a folder's prior is fitted to linear light.
        """
        from qiscfa.colorspace import srgb_to_linear
        from qiscfa.demosaic.linear.prior import fit_prior
        from qiscfa.demosaic.methods import METHODS, make_demosaicker, method_options
        from qiscfa.demosaic.user import adopt_demosaicker
        from qiscfa.files.images import find_images, read_displayed

        names = [method for method in self.by_label.values() if isinstance(method, str)]
        options = self.given()
        for option in options:
            users = [name for name in METHODS if option in method_options(name)]
            if not set(users) & set(names):
                labels = ", ".join(self.by_label)
                raise InputError(
                    f"--{option} has no effect on {labels}; it is for {', '.join(users)}"
                )
        if isinstance(self.prior, Path) and self.prior.is_dir():
            images = map(read_displayed, find_images(self.prior))
            options["prior"] = fit_prior(map(srgb_to_linear, images) if linear_light else images)

        def builder(label: str, method: Any) -> Callable[[], "Demosaicker"]:
            if not isinstance(method, str):
                return functools.partial(adopt_demosaicker, label, method)
            taken = {key: value for key, value in options.items() if key in method_options(method)}
            return functools.partial(make_demosaicker, method, **taken)

        return {label: builder(label, method) for label, method in self.by_label.items()}

    def check_single(self) -> None:
        if len(list(with_labels(self.demosaic or []))) > 1:
            raise InputError("this command takes one --demosaic")

    def single(self, linear_light: bool = False) -> tuple[str, "Demosaicker"]:
        """The label and the module of the one method that a job can use."""
        self.check_single()
        ((name, build),) = self.builders(linear_light).items()
        return name, build()


@dataclass(frozen=True)
class CorrectionOptions:
    color_correction: Annotated[
        str, _flag("none, or chart to undo crosstalk by a matrix fitted to the ColorChecker.")
    ] = "none"
    mu: Mu = 0.0

    def by_chart(self) -> bool:
        chosen = check_name("color correction", self.color_correction, ("none", "chart")) == "chart"
        if check_number("mu", self.mu) and not chosen:
            raise InputError("--mu has no effect without --color-correction chart")
        return chosen
