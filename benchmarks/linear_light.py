"""How `wiener` does under a datasheet: python benchmarks/linear_light.py FOLDER [TABLE ...]

The tables are `photons`, `light`, `hot` and `cost`. Scores are CPSNR in dB as displayed, on a
central crop of each image. "One filter" is `wiener` as a preset has it: one filter for the whole
picture, from the prior of sRGB values.
"""

import dataclasses
import itertools
import sys
import time
from collections.abc import Callable

import torch
from common import print_markdown
from torch import Tensor

import qiscfa
from qiscfa.colorspace import linear_to_srgb, srgb_to_linear

CFAS = "bayer", "cmy", "RY/YB"
LUXES = 0.1, 0.3, 1, 3, 10, 30
SIDE, BORDER = 160, 8


def central_crop(image: Tensor) -> Tensor:
    top, left = ((length - SIDE) // 2 for length in image.shape[1:])
    return image[:, top : top + SIDE, left : left + SIDE]


def cpsnr(pictures: Tensor, targets: Tensor) -> float:
    shown, wanted = (linear_to_srgb(each.clamp(0, 1)) for each in (pictures, targets))
    errors = (shown - wanted)[..., BORDER:-BORDER, BORDER:-BORDER].square().mean((1, 2, 3))
    return -10 * errors.log10().mean().item()


def score(
    scenes: Tensor, cfa: str, lux: float, scale: float = 1, sheet: str = "jot", **options
) -> float:
    """Of the scenes times `scale`, in `lux` over `scale`, and scaled back."""
    camera = qiscfa.Camera.from_datasheet(cfa, sheet, lux / scale, **options)
    return cpsnr(camera(scenes * scale, seed=0) / scale, camera.target(scenes))


def by_one_filter(camera: qiscfa.Camera) -> Callable[[Tensor], Tensor]:
    model = dataclasses.replace(camera.model, linear_light=False)
    return lambda raw: camera.demosaic(raw, model)


def exposures(camera: qiscfa.Camera, scenes: Tensor) -> Tensor:
    return camera.sensor.estimate(camera.capture(scenes, seed=0))


def photons(scenes: Tensor) -> None:
    """The same photons as at 10 lux, from darker and brighter scenes."""
    scales = 0.001, 0.01, 0.1, 1, 10, 100
    rows = ([cfa, *(score(scenes, cfa, 10, scale) for scale in scales)] for cfa in CFAS)
    print_markdown(["CFA", *(f"times {scale:g}" for scale in scales)], rows)


def light(scenes: Tensor) -> None:
    """The lead over one filter."""

    def lead(cfa: str, lux: float) -> str:
        camera = qiscfa.Camera.from_datasheet(cfa, "jot", lux)
        raw, targets = exposures(camera, scenes), camera.target(scenes)
        ours, theirs = camera.develop(raw), by_one_filter(camera)(raw)
        return f"{cpsnr(ours, targets) - cpsnr(theirs, targets):+.2f}"

    rows = ([cfa, *(lead(cfa, lux) for lux in LUXES)] for cfa in CFAS)
    print_markdown(["CFA", *(f"{lux:g} lux" for lux in LUXES)], rows)


def hot(scenes: Tensor) -> None:
    """The loss with 3% of hot pixels."""

    def loss(sheet: str, cfa: str, lux: float) -> float:
        clean = score(scenes, cfa, lux, sheet=sheet)
        return clean - score(scenes, cfa, lux, sheet=sheet, hot_fraction=0.03, hot_count=3.0)

    luxes, cameras = (0.1, 1, 10, 30), itertools.product(("jot", "spad"), CFAS)
    rows = ([*camera, *(loss(*camera, lux) for lux in luxes)] for camera in cameras)
    print_markdown(["datasheet", "CFA", *(f"{lux:g} lux" for lux in luxes)], rows)


def cost(scene: Tensor) -> None:
    """CPU time over that with one filter, for a whole image at 3 lux."""

    def ratio(ours: Callable[[], object], theirs: Callable[[], object]) -> float:
        times = torch.empty(31, 2, dtype=torch.float64)
        for turn, (side, job) in itertools.product(range(len(times)), enumerate((ours, theirs))):
            start = time.process_time()
            job()
            times[turn, side] = time.process_time() - start
        return torch.div(*times.median(0).values).item()

    def ratios(cfa: str) -> list[float]:
        camera = qiscfa.Camera.from_datasheet(cfa, "jot", 3)
        raw, plain = exposures(camera, scene), by_one_filter(camera)
        model = dataclasses.replace(camera.model, linear_light=False)
        return [
            ratio(
                lambda: camera.develop(exposures(camera, scene)),
                lambda: plain(exposures(camera, scene)),
            ),
            ratio(lambda: camera.develop(raw), lambda: plain(raw)),
            ratio(
                lambda: camera.demosaic.derive(camera.model), lambda: camera.demosaic.derive(model)
            ),
        ]

    rows = ([cfa, *ratios(cfa)] for cfa in CFAS)
    print_markdown(
        ["CFA", "a photograph", "demosaicking alone", "deriving the filters, once"], rows
    )


if __name__ == "__main__":
    torch.set_grad_enabled(False)
    images = [srgb_to_linear(qiscfa.read_image(path)) for path in qiscfa.find_images(sys.argv[1])]
    crops = torch.stack([central_crop(image) for image in images])
    for table in (photons, light, hot, cost):
        if table.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            print(f"{table.__doc__}\n")
            table(images[0][None] if table is cost else crops)
