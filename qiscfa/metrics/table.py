"""The table from name to metric."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from qiscfa.colorspace import linear_to_srgb, srgb_to_linear
from qiscfa.errors import InputError, check_name
from qiscfa.metrics import perceptual
from qiscfa.metrics.chroma import chroma_kept, chroma_moments
from qiscfa.metrics.error import decibels, mse, psnr_mu
from qiscfa.metrics.lab import delta_e_76, delta_e_2000
from qiscfa.metrics.patches import PARTS, QUARTILES, patch_psnr, quartiles
from qiscfa.metrics.region import BORDER, checked_pair, crop
from qiscfa.metrics.similarity import mse_and_ssim, volume_ssim_map
from qiscfa.metrics.user import UserMetric
from qiscfa.runtime.batches import over_images
from qiscfa.runtime.tensors import check_floating
from qiscfa.runtime.torch_private import is_differentiated
from qiscfa.runtime.user_code import (
    add_labeled,
    default_label,
    load_callable,
    names_code,
    with_labels,
)


class Column(NamedTuple):
    heading: str
    number_format: str = ".2f"


# For each color metric: its conversion of an sRGB image, and the map of error between two of those.
_COLOR_MAPS: Mapping[str, tuple[Callable[[Tensor], Tensor], Callable[[Tensor, Tensor], Tensor]]] = {
    "ciede2000": (perceptual.to_lab, delta_e_2000),
    "scielab": (perceptual.to_blurred_lab, delta_e_76),
    "zipper": (perceptual.to_lab, perceptual.zipper_between),
}
_BY_PIXEL = {
    "cpsnr": Column("CPSNR (dB)"),
    "mse": Column("MSE", ".6f"),
    "ciede2000": Column("CIEDE2000"),
    "scielab": Column("S-CIELAB"),
    "zipper": Column("zipper (%)"),
}
_REGIONS = ("edge", "smooth")
_PATCH_KEYS = {f"patch_psnr_{p}_{q}": f"{p} {q}%" for p, q in itertools.product(PARTS, QUARTILES)}

COLUMNS: Mapping[str, Column] = {
    **_BY_PIXEL,
    "ssim": Column("SSIM", ".4f"),
    "ssim3d": Column("3-D SSIM", ".4f"),
    "psnr-mu": Column("PSNR-mu (dB)"),
    "chroma_kept": Column("chroma kept"),
    **{
        f"{name}_{region}": column._replace(heading=f"{column.heading}, {region}")
        for (name, column), region in itertools.product(_BY_PIXEL.items(), _REGIONS)
    },
    **{key: Column(f"patch PSNR, {text}") for key, text in _PATCH_KEYS.items()},
}
METRICS = (*(key.replace("_", "-") for key in COLUMNS if key not in _PATCH_KEYS), "patch-psnr")
DEFAULT_METRICS = ("cpsnr", "ssim")


# What else a row of results holds. A user's metric cannot take these names either.
_OTHER_KEYS = (
    *("image", "images", "cfa", "demosaic", "sweep", "value", "gain", "gate_s", "over_baseline"),
    *("cpsnr_misaligned", "saturated_percent", "against", "chroma product", "chroma power"),
    "cpsnr_plain_sum",
)
Metrics = Iterable[Any] | Mapping[str, Any]


def check_metrics(given: Metrics) -> tuple[str, ...]:
    """The metrics' names, each once. That of a user's function is a `UserMetric`."""
    is_one = isinstance(given, str | Mapping) or callable(given) or not isinstance(given, Iterable)
    items: dict[str, Any] = {}
    for part in [given] if is_one else given:
        for label, item in [(part, part)] if isinstance(part, UserMetric) else with_labels(part):
            if _is_built_in(item):
                item = check_name("metric", item, METRICS)
                if label not in (None, item):
                    raise InputError(f"the metric {item} keeps its name; drop the label {label!r}")
            name = label or default_label(item)
            if not _is_built_in(item) and name.lower() in (*COLUMNS, *METRICS, *_OTHER_KEYS):
                raise InputError(f"results already use the name {name!r}; relabel your metric")
            add_labeled(items, name, item, "metrics")
    return tuple(_loaded(name, item) for name, item in items.items())


def _is_built_in(item: Any) -> bool:
    return isinstance(item, str) and not isinstance(item, UserMetric) and not names_code(item)


def _loaded(name: str, item: Any) -> str:
    if isinstance(item, UserMetric) or _is_built_in(item):
        return cast(str, item)
    return UserMetric(name, load_callable(item, f"the metric {name}"))


def measure(
    image: Tensor,
    target: Tensor,
    metrics: Metrics = DEFAULT_METRICS,
    border: int = BORDER,
    *,
    linear: bool = False,
) -> dict[str, Tensor]:
    """Score images by several metrics at once, as `evaluate` does.

    Args:
        image: Shape (..., 3, H, W), with white at 1. It is clipped to [0, 1] first, except that
            `psnr-mu` keeps the highlights above 1.
        target: The true image, of the same shape.
        metrics: Any of `cpsnr`, `mse`, `ciede2000`, `scielab`, `zipper`, `ssim`, `ssim3d`,
            `patch-psnr`, `psnr-mu` and `chroma-kept`. Add `-edge` or `-smooth` to one of the first
            five to count that region alone, or the whole image if it has no such region. Give
            your own as a dictionary from names to functions `(images, targets) -> (B,)`, alone or
            in the list. They get batches (B, 3, H, W), clipped and without the border.
        border: Pixels to leave out on each side.
        linear: The images are linear light rather than sRGB. Only `ciede2000`, `scielab`,
            `zipper`, `psnr-mu` and `chroma-kept` depend on it.

    Returns:
        A tensor (...,) for each metric, under its name with `_` for `-`; only `psnr-mu` keeps its
        hyphen. `cpsnr` and `psnr-mu` are in decibels, and `zipper` in percent. `chroma_kept` is 1
        for true colors and 0 for a gray picture. `patch-psnr` gives nine quartiles in decibels,
        with names such as `patch_psnr_luma_50`.

    Example:
        >>> target = torch.full((3, 32, 32), 0.5)
        >>> scores = measure(target + 0.1, target, ["cpsnr", "ssim3d"])
        >>> {name: round(value.item(), 2) for name, value in scores.items()}
        {'cpsnr': 20.0, 'ssim3d': 0.98}
    """
    names = check_metrics(metrics)
    return over_images(lambda a, b: Reference(b, border, linear).measure(a, names), image, target)


class Reference:
    """A target (B, 3, H, W) to score many images against, as `measure` does.

    It remembers what depends on the target alone, so the target must not be changed in place.
    """

    def __init__(self, target: Tensor, border: int = BORDER, linear: bool = False) -> None:
        self._unclipped, self._border, self._linear = (
            check_floating("target", target),
            border,
            linear,
        )
        self._target = self._shown(self._unclipped)
        self._views: dict[Callable[[Tensor], Tensor], Tensor] = {}

    def measure(self, image: Tensor, metrics: Iterable[str] = DEFAULT_METRICS) -> dict[str, Tensor]:
        unclipped, target = checked_pair(image, self._target, self._border)
        image = self._shown(unclipped)
        names, border = check_metrics(metrics), self._border
        error_map = functools.cache(functools.partial(self._error_map, image))
        whole = {}
        if "ssim" in names:
            whole["mse"], whole["ssim"] = mse_and_ssim(image, target, border)
        elif "cpsnr" in names or "mse" in names:
            whole["mse"] = mse(image, target, border)

        def mean(kind: str, region: str) -> Tensor:
            if not region:
                return whole[kind] if kind in whole else error_map(kind).mean((1, 2))
            mask = self._region(region)
            return torch.where(mask, error_map(kind), 0).sum((1, 2)) / mask.sum((1, 2))

        figures: dict[str, Tensor] = {}
        for name in names:
            kind, _, region = name.partition("-")
            if isinstance(name, UserMetric):
                pair = crop(image.clamp(0, 1), border), crop(target, border)
                figures[str(name)] = name.score(*pair)
            elif name == "patch-psnr":
                values = quartiles(patch_psnr(image, target, border)).flatten(1).unbind(1)
                figures |= dict(zip(_PATCH_KEYS, values, strict=True))
            elif name == "psnr-mu":
                ours, true = map(self._as_light, (unclipped, self._unclipped))
                figures[name] = psnr_mu(ours, true, border)
            elif name == "chroma-kept":
                ours, true = map(self._as_srgb, (image, target))
                figures["chroma_kept"] = chroma_kept(ours, true, border)
            else:
                value = decibels(mean("mse", region)) if kind == "cpsnr" else mean(kind, region)
                figures[name.replace("-", "_")] = value
        return figures

    def chroma_moments(self, image: Tensor) -> tuple[Tensor, Tensor]:
        pair = self._as_srgb(self._shown(image)), self._as_srgb(self._target)
        return chroma_moments(*pair, self._border)

    def _shown(self, picture: Tensor) -> Tensor:
        """A picture as every metric but `psnr-mu` takes it."""
        return picture

    def _error_map(self, image: Tensor, kind: str) -> Tensor:
        clipped = image.clamp(0, 1)
        if kind == "mse":
            return crop((clipped - self._target).square().mean(1), self._border)
        if kind == "ssim3d":
            return crop(volume_ssim_map(clipped, self._target), self._border)
        view, difference = _COLOR_MAPS[kind]
        return crop(difference(view(self._as_srgb(clipped)), self._viewed(view)), self._border)

    def _region(self, region: str) -> Tensor:
        edges = crop(self._viewed(perceptual.edge_mask), self._border)
        mask = edges if region == "edge" else ~edges
        return mask | ~mask.any((1, 2), keepdim=True)

    def _viewed(self, view: Callable[[Tensor], Tensor]) -> Tensor:
        if is_differentiated(self._target):  # A graph serves one backward pass.
            return view(self._as_srgb(self._target))
        if view not in self._views:
            self._views[view] = view(self._as_srgb(self._target))
        return self._views[view]

    def _as_srgb(self, image: Tensor) -> Tensor:
        return linear_to_srgb(image) if self._linear else image

    def _as_light(self, image: Tensor) -> Tensor:
        return image if self._linear else srgb_to_linear(image)


class ClippedReference(Reference):
    """The target is clipped at white as the images are, or none could match its highlights."""

    def __init__(self, target: Tensor, border: int = BORDER, linear: bool = False) -> None:
        super().__init__(target, border, linear)
        self._target = self._target.clamp_max(1)


class DisplayedReference(Reference):
    """Linear light is scored as a screen shows it: clipped, and encoded as sRGB."""

    def _shown(self, picture: Tensor) -> Tensor:
        return linear_to_srgb(picture.clamp(0, 1))

    def _as_srgb(self, image: Tensor) -> Tensor:
        return image
