"""Condat's and the 2PFC paper's tables beside ours: python benchmarks/paper_tables.py KODAK

As in both papers, the least-squares filters here are fitted to the images that they are scored on.
"""

import argparse
import math
import statistics
from pathlib import Path

import torch
from common import print_markdown

import qiscfa
from qiscfa import Camera, make_demosaicker, targets
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.figures.drawing import new_figure, save_figure

CONDAT_IMAGES = [1, 2, *range(5, 14), *range(15, 23), 24]
CONDAT_MSE = {
    "bayer": 10.36,
    "bayer-gb": 9.42,
    "cmy": 13.43,
    "hirakawa": 7.02,
    "condat-2x8": 7.33,
    "condat": 7.50,
    "condat-bright": 11.34,
}
SIGMAS = (0, 2, 5, 10, 20)
# The orthonormal basis of Condat's eq. 24.
AXES = {"luminance": (1, 1, 1), "red-blue": (-1, 0, 1), "green-magenta": (-1, 2, -1)}
# CFA, method, options; then PSNR, S-CIELAB and zipper for the full image, smooth regions and edges.
TWO_PFC = {
    "Bayer bilinear": (
        "bayer",
        "bilinear",
        {},
        "30.22 1.70 35.43 34.48 1.38 29.04 22.92 8.58 77.64",
    ),
    "Bayer AF": ("bayer", "lian", {}, "39.60 0.82 3.43 41.53 0.80 2.14 34.29 3.15 9.99"),
    "Bayer DL": ("bayer", "dlmmse", {}, "40.03 0.79 2.96 41.96 0.76 1.86 34.71 3.09 8.99"),
    "Bayer POCS": ("bayer", "gunturk", {}, "39.26 0.90 2.76 41.14 0.87 1.73 34.00 3.44 8.60"),
    "Bayer DBW": ("bayer", "wavelet", {}, "39.68 0.84 3.33 41.68 0.82 1.95 34.32 3.22 10.85"),
    "Bayer DFPD": ("bayer", "menon", {}, "39.28 0.88 5.01 41.26 0.84 3.42 33.91 3.34 13.51"),
    "Bayer DFPD+": ("bayer", "menon", {}, "39.62 0.86 2.85 41.56 0.82 1.77 34.30 3.36 8.79"),
    "2PFC bilinear": ("2pfc", "bilinear", {}, "33.21 1.08 35.38 37.28 0.93 30.02 26.00 4.90 73.07"),
    "2PFC S": ("2pfc", "2pfc-spatial", {}, "43.25 0.57 3.98 45.06 0.56 2.57 38.09 2.17 11.91"),
    "2PFC S+": ("2pfc", "2pfc-spatial", {}, "44.11 0.55 1.20 45.80 0.53 0.62 39.10 2.15 4.67"),
    "2PFC F5": ("2pfc", "2pfc-frequency", {}, "43.88 0.51 2.07 45.79 0.50 1.14 38.56 2.04 7.31"),
    "2PFC F21": (
        "2pfc",
        "2pfc-frequency",
        {"window": 21},
        "44.25 0.49 1.34 46.05 0.47 0.70 39.08 1.96 5.10",
    ),
    "2PFC F5+": ("2pfc", "2pfc-frequency", {}, "44.33 0.52 1.10 46.08 0.50 0.56 39.22 2.09 4.31"),
    "2PFC F21+": (
        "2pfc",
        "2pfc-frequency",
        {"window": 21},
        "44.46 0.50 1.01 46.20 0.48 0.52 39.38 2.04 3.98",
    ),
}
ALIASING = {
    "Bayer bilinear": 20.25,
    "2PFC bilinear": 17.34,
    "Bayer DFPD+": 11.77,
    "2PFC S+": 8.61,
    "2PFC F21": 10.18,
    "2PFC F21+": 8.60,
}


class EightBits(torch.nn.Module):
    """Round as an image file does. At 44 dB that costs about 0.1 dB."""

    def forward(self, image: torch.Tensor) -> torch.Tensor:
        return (255 * image).round() / 255


def green_magenta_sine(size: int = 100) -> torch.Tensor:
    """Horizontal stripes of pulsation pi / 5, from green to magenta. Its mean is gray."""
    wave = 0.5 * torch.sin(math.pi / 5 * torch.arange(size))[:, None].expand(size, size)
    return torch.stack([0.5 - wave, 0.5 + wave, 0.5 - wave])


def condat_stripes(cameras: dict[str, Camera], out: Path) -> None:
    """Fig. 6. The scene has no red-blue component, so all of it in an image is aliasing."""
    basis = torch.nn.functional.normalize(torch.tensor([*AXES.values()], dtype=torch.float32))
    stripes, rows = green_magenta_sine(), []
    for direction, scene in (("horizontal", stripes), ("vertical", stripes.mT)):
        for cfa, camera in cameras.items():
            error = basis @ (camera(scene) - scene)[:, 20:-20, 20:-20].flatten(1)
            sizes = 255 * error.square().mean(1).sqrt()
            rows.append([direction, cfa, *(f"{size:.1f}" for size in sizes)])
    print(f"Condat, Fig. 6: RMS error on green and magenta stripes, of 255 (images in {out})\n")
    print_markdown(["stripes", "CFA", *AXES], rows)

    images = {"scene": stripes} | {cfa: camera(stripes) for cfa, camera in cameras.items()}
    figure = new_figure(7.5, 2.8)
    for axes, (title, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        axes.imshow(image[:, 30:60, 30:60].clamp(0, 1).permute(1, 2, 0), interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[])
    save_figure(figure, out / "condat-stripes.png")


def condat(paths: list[Path], out: Path) -> None:
    scenes = [ScoringConfig(landscape=True).load(paths[number - 1]) for number in CONDAT_IMAGES]
    method = make_demosaicker("frequency-ls", prior=qiscfa.fit_prior(scenes))
    cameras = {cfa: Camera(cfa, demosaic=method) for cfa in CONDAT_MSE}

    def error(camera: Camera, sigma: float, *, clip: bool = True) -> float:
        generator, values = torch.Generator().manual_seed(0), []
        for scene in scenes:
            raw = qiscfa.GaussianSensor(sigma / 255)(camera.capture(scene[None]), generator)
            image = camera.reconstruct(raw)
            gap = (image.clamp(0, 1) if clip else image) - scene
            values.append(255**2 * gap[..., 5:-5, 5:-5].square().mean().item())
        return statistics.fmean(values)

    curves = {cfa: [error(camera, sigma) for sigma in SIGMAS] for cfa, camera in cameras.items()}
    print("Condat, Table I (mean MSE) and Fig. 9 (its root, under noise of deviation sigma)\n")
    print_markdown(
        ["CFA", "MSE", "paper", "gap", *(f"sigma {sigma}" for sigma in SIGMAS[1:])],
        (
            [
                cfa,
                curve[0],
                paper,
                f"{curve[0] / paper - 1:+.1%}",
                *(value**0.5 for value in curve[1:]),
            ]
            for (cfa, curve), paper in zip(curves.items(), CONDAT_MSE.values(), strict=True)
        ),
    )
    camera = cameras["condat"]
    formula = qiscfa.condat_noise_gain(
        method.low_passes(camera.model)[:, 0].mean(0), 3**0.5 / 2, 0.5
    )
    measured = (error(camera, 20, clip=False) - error(camera, 0, clip=False)) / 20**2
    print(
        f"Noise gain of condat: eq. 26 gives {formula:.3f}, measured {measured:.3f}, paper 0.45\n"
    )
    condat_stripes({cfa: cameras[cfa] for cfa in ("hirakawa", "condat")}, out)


def two_pfc(paths: list[Path]) -> None:
    prior, cameras = qiscfa.fit_prior(map(qiscfa.read_image, paths)), {}
    for name, (cfa, method, options, _) in TWO_PFC.items():
        fitted = {"prior": prior} if options else {}
        demosaic = make_demosaicker(method, median=name.endswith("+"), **options, **fitted)
        cameras[name] = Camera(cfa, demosaic=demosaic, color_correction=EightBits())
    keys = [
        m + region for region in ("", "_smooth", "_edge") for m in ("cpsnr", "scielab", "zipper")
    ]
    means = qiscfa.evaluate(cameras, paths, metrics=keys, border=5).means()
    paper = {
        name: dict(zip(keys, map(float, row[3].split()), strict=True))
        for name, row in TWO_PFC.items()
    }
    print("2PFC, Table I: ours (the paper's)\n")
    rows = [[n, *(f"{means[n][key]:.2f} ({paper[n][key]:.2f})" for key in keys)] for n in TWO_PFC]
    swapped = [
        sum(paper[a][k] < paper[b][k] and means[a][k] > means[b][k] for a in paper for b in paper)
        for k in keys
    ]
    headings = ["method", *(key.replace("_", ", ") for key in keys)]
    print_markdown(
        headings, [*rows, [f"pairs out of order, of {math.comb(len(paper), 2)}", *swapped]]
    )
    scene = targets.random_gray()
    print("2PFC, Table II: potential for aliasing\n")
    print_markdown(
        ["method", "ours", "paper"],
        (
            [n, targets.potential_for_aliasing(cameras[n](scene), scene, 5).item(), v]
            for n, v in ALIASING.items()
        ),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kodak", metavar="KODAK")
    parser.add_argument("--out", type=Path, default=Path("out/experiments"))
    arguments = parser.parse_args()
    kodak = qiscfa.find_images(arguments.kodak)
    condat(kodak, arguments.out)
    two_pfc(kodak)
