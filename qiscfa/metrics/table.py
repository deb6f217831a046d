"""The table from name to metric."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from torch import Tensor

from qiscfa.errors import check_name
from qiscfa.metrics.error import cpsnr
from qiscfa.metrics.similarity import ssim


class Metric(NamedTuple):
    measure: Callable[[Tensor, Tensor, int], Tensor]
    heading: str
    decimals: int


METRICS: Mapping[str, Metric] = {
    "cpsnr": Metric(cpsnr, "CPSNR (dB)", 2),
    "ssim": Metric(ssim, "SSIM", 4),
}
DEFAULT_METRICS = ("cpsnr", "ssim")


def check_metrics(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(check_name("metric", name, METRICS) for name in names))
