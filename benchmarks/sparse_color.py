"""Sparse color against Bayer, in linear light: python benchmarks/sparse_color.py KODAK"""

import itertools
import sys
import time

import torch
from common import peak_megabytes, print_machine, print_markdown, scenes

import qiscfa

SIGMAS = (0, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064)
METHODS = {"sparse-color": "sparse-color", "bayer": "dlmmse"}


def median_patch_psnr(images: list[torch.Tensor], cfa: str, sigma: float) -> list[float]:
    """Over the patches of all images together: RGB, luminance and chrominance."""
    camera = qiscfa.Camera(cfa, sensor=qiscfa.GaussianSensor(sigma), demosaic=METHODS[cfa])
    generator = torch.Generator().manual_seed(0)
    patches = [qiscfa.patch_psnr(camera(image, generator), image, 15)[0] for image in images]
    return torch.cat(patches, 1).median(1).values.tolist()


if __name__ == "__main__":
    print_machine()
    camera, scene = qiscfa.Camera("sparse-color", demosaic="sparse-color"), scenes(1, 1350, 2000)
    camera(scene[..., :64, :64])
    start = time.perf_counter()
    camera(scene)
    seconds = time.perf_counter() - start
    print(f"2.7 megapixels: {seconds:.1f} s (the paper: 100 s), peak {peak_megabytes():.0f} MB\n")

    kodak = [qiscfa.read_image(path, linear=True)[None] for path in qiscfa.find_images(sys.argv[1])]
    scores = {s: [median_patch_psnr(kodak, cfa, s) for cfa in METHODS] for s in SIGMAS}
    print_markdown(
        ["sigma", *(f"{part}, {cfa}" for part in ("RGB", "luma", "chroma") for cfa in METHODS)],
        ([str(s), *itertools.chain(*zip(*pair, strict=True))] for s, pair in scores.items()),
    )
    leads = [(sigma, sparse[0] - bayer[0]) for sigma, (sparse, bayer) in scores.items()]
    for (low, behind), (high, ahead) in itertools.pairwise(leads):
        if behind < 0 <= ahead:
            print(f"Crossover at sigma {low + (high - low) * behind / (behind - ahead):.4f}")
