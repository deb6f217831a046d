"""Lower bounds on the time of a forward pass on two GPUs, for qiscfa and for plain torch.

No GPU is needed, and none is timed. Each launch is taken to last as long as its busiest unit
needs at the card's peak rates. qiscfa's instructions are counted as in instructions.py. For plain
torch only the bytes and the convolutions' multiply-adds count, so its sampler's arithmetic is free.
"""

from typing import NamedTuple

import instructions
import torch
import traffic
from common import print_markdown, scenes

import qiscfa
from qiscfa.evaluation.convolution_camera import ConvolutionCamera

HEIGHT, WIDTH = traffic.SHAPE[2:]
ISSUED = 128  # Lanes that a multiprocessor starts in one clock.


class Card(NamedTuple):
    architecture: int
    clocks: float  # A second, over all multiprocessors.
    lanes: dict[str, int]  # For each class of instruction, in one clock of one multiprocessor.
    tf32_lanes: int  # Multiply-adds of the tensor cores, likewise.
    bandwidth: float  # Bytes a second.


# docs/gpu-kernels.md names the sources.
_COMMON = {"integer": 64, "special": 16, "shared": 32, "cache lines": 1, "all": ISSUED}
CARDS = {
    "RTX 4090": Card(89, 128 * 2.52e9, {"float32": 128, "float64": 2, **_COMMON}, 128, 1008e9),
    "A100": Card(80, 108 * 1.41e9, {"float32": 64, "float64": 32, **_COMMON}, 512, 1555e9),
}


def our_bound(atom: str, card: Card) -> float:
    """Seconds for each pixel."""
    scene, camera = scenes(1, HEIGHT, WIDTH), qiscfa.Camera.from_preset(atom)
    launches = instructions.count(lambda: camera(scene), HEIGHT * WIDTH, card.architecture)
    moved = traffic.launches(traffic.passes({"atom": atom})["forward"])
    large = [launch.bytes / traffic.PIXELS for launch in moved if launch.is_large]
    seconds = 0.0
    for (_, counts), size in zip(launches, large, strict=True):
        clocks = max(counts[name] / lanes for name, lanes in card.lanes.items())
        seconds += max(clocks / card.clocks, size / card.bandwidth)
    return seconds


def rival_launches(atom: str) -> list[traffic.Launch]:
    rival = ConvolutionCamera(qiscfa.Camera.from_preset(atom))
    scene = torch.zeros(traffic.SHAPE)  # `torch.binomial` does not run on `meta`.
    return traffic.launches(lambda: rival(scene), "cpu")


def rival_bound(launches: list[traffic.Launch], card: Card, lanes: int) -> float:
    times = (max(x.multiply_adds / lanes / card.clocks, x.bytes / card.bandwidth) for x in launches)
    return sum(times) / traffic.PIXELS


if __name__ == "__main__":
    rivals = {atom: rival_launches(atom) for atom in ("bayer", "xtrans")}
    print_markdown(
        ["plain torch", "launches", "large", "bytes a pixel", "multiply-adds a pixel"],
        (
            [atom, *traffic.summarize(each), sum(x.multiply_adds for x in each) / traffic.PIXELS]
            for atom, each in rivals.items()
        ),
    )
    rows = []
    for name, card in CARDS.items():
        for atom, launches in rivals.items():
            rates = card.lanes["float32"], card.tf32_lanes
            bounds = our_bound(atom, card), *(rival_bound(launches, card, n) for n in rates)
            rows.append([name, atom, *(round(1e6 * HEIGHT * WIDTH * each) for each in bounds)])
    headings = "qiscfa", "plain torch, float32", "plain torch, TF32"
    print_markdown(["card", "CFA", *(f"{heading} (µs)" for heading in headings)], rows)
