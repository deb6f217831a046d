"""The table from name to metric."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from qiscfa.errors import check_name
from qiscfa.metrics import perceptual
from qiscfa.metrics.error import decibels, mse
from qiscfa.metrics.patches import PARTS, QUARTILES, patch_psnr, quartiles
from qiscfa.metrics.region import BORDER, checked_pair, crop
from qiscfa.metrics.similarity import ssim
from qiscfa.srgb import linear_to_srgb


class Column(NamedTuple):
    heading: str
    decimals: int


_MAPS: Mapping[str, Callable[[Tensor, Tensor], Tensor]] = {
    "mse": lambda image, target: (image - target).square().mean(1),
    "ciede2000": perceptual.ciede2000_map,
    "scielab": perceptual.scielab_map,
    "zipper": perceptual.zipper_map,
}
_BY_PIXEL = {
    "cpsnr": Column("CPSNR (dB)", 2),
    "mse": Column("MSE", 6),
    "ciede2000": Column("CIEDE2000", 2),
    "scielab": Column("S-CIELAB", 2),
    "zipper": Column("zipper (%)", 2),
}
_REGIONS = ("edge", "smooth")
_PATCH_KEYS = {f"patch_psnr_{p}_{q}": f"{p} {q}%" for p, q in itertools.product(PARTS, QUARTILES)}

COLUMNS: Mapping[str, Column] = {
    **_BY_PIXEL,
    "ssim": Column("SSIM", 4),
    **{
        f"{name}_{region}": column._replace(heading=f"{column.heading}, {region}")
        for (name, column), region in itertools.product(_BY_PIXEL.items(), _REGIONS)
    },
    **{key: Column(f"patch PSNR, {text}", 2) for key, text in _PATCH_KEYS.items()},
}
METRICS = (*(key.replace("_", "-") for key in COLUMNS if key not in _PATCH_KEYS), "patch-psnr")
DEFAULT_METRICS = ("cpsnr", "ssim")


def check_metrics(names: Iterable[str]) -> tuple[str, ...]:
    names = [names] if isinstance(names, str) else names
    return tuple(dict.fromkeys(check_name("metric", name, METRICS) for name in names))


def measure(
    image: Tensor,
    target: Tensor,
    metrics: Iterable[str] = DEFAULT_METRICS,
    border: int = BORDER,
    *,
    linear: bool = False,
) -> dict[str, Tensor]:
    """Score images (B, 3, H, W) by the named `metrics`; each figure is (B,).

    A name that ends in -edge or -smooth counts that region alone, or the whole image if it has no
    such region. The color metrics take the images to be sRGB, or `linear` light.
    """
    image, target = checked_pair(image, target, border)

    @functools.cache
    def error_map(kind: str) -> Tensor:
        pair = image.clamp(0, 1), target
        return crop(
            _MAPS[kind](*(map(linear_to_srgb, pair) if linear and kind != "mse" else pair)), border
        )

    @functools.cache
    def region_mask(region: str) -> Tensor:
        edges = crop(perceptual.edge_mask(linear_to_srgb(target) if linear else target), border)
        mask = edges if region == "edge" else ~edges
        return mask | ~mask.any((1, 2), keepdim=True)

    def mean(kind: str, region: str) -> Tensor:
        if not region:
            return mse(image, target, border) if kind == "mse" else error_map(kind).mean((1, 2))
        return torch.where(region_mask(region), error_map(kind), 0).sum((1, 2)) / region_mask(
            region
        ).sum((1, 2))

    figures: dict[str, Tensor] = {}
    for name in check_metrics(metrics):
        kind, _, region = name.partition("-")
        if name == "patch-psnr":
            values = quartiles(patch_psnr(image, target, border)).flatten(1).unbind(1)
            figures |= dict(zip(_PATCH_KEYS, values, strict=True))
        elif name == "ssim":
            figures[name] = ssim(image, target, border)
        else:
            value = decibels(mean("mse", region)) if kind == "cpsnr" else mean(kind, region)
            figures[name.replace("-", "_")] = value
    return figures
