"""Sparse color against Bayer, in linear light: python benchmarks/sparse_color.py KODAK"""

import itertools
import sys
import time

import torch
from common import peak_megabytes, print_machine, print_markdown, scenes

import qiscfa
from qiscfa.metrics.patches import quartiles

SIGMAS = (0, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064)
METHODS = {"sparse-color": "sparse-color", "bayer": "dlmmse"}


def patch_quartiles(images: list[torch.Tensor], cfa: str, sigma: float) -> list[list[float]]:
    """Of the PSNR of all images' patches together, for RGB, luminance and chrominance."""
    camera = qiscfa.Camera(cfa, sensor=qiscfa.GaussianSensor(sigma), demosaic=METHODS[cfa])
    generator = torch.Generator().manual_seed(0)
    patches = [qiscfa.patch_psnr(camera(image, generator), image, 15)[0] for image in images]
    return quartiles(torch.cat(patches, 1)).tolist()


if __name__ == "__main__":
    print_machine()
    camera, scene = qiscfa.Camera("sparse-color", demosaic="sparse-color"), scenes(1, 1350, 2000)
    camera(scene[..., :64, :64])
    start = time.process_time()
    camera(scene)
    seconds = time.process_time() - start
    print(f"2.7 megapixels: {seconds:.1f} s of CPU time, peak {peak_megabytes():.0f} MB\n")

    kodak = [qiscfa.read_image(path, linear=True)[None] for path in qiscfa.find_images(sys.argv[1])]
    scores = {s: [patch_quartiles(kodak, cfa, s) for cfa in METHODS] for s in SIGMAS}
    for index, part in enumerate(("RGB", "luma", "chroma")):
        print(f"PSNR of {part} in dB: lower quartile / median / upper quartile\n")
        print_markdown(
            ["sigma", *METHODS],
            (
                [str(sigma), *(" / ".join(f"{q:.1f}" for q in each[index]) for each in pair)]
                for sigma, pair in scores.items()
            ),
        )
    leads = [(sigma, sparse[0][1] - bayer[0][1]) for sigma, (sparse, bayer) in scores.items()]
    for (low, behind), (high, ahead) in itertools.pairwise(leads):
        if behind < 0 <= ahead:
            crossing = low + (high - low) * behind / (behind - ahead)
            print(f"The RGB medians cross at sigma {crossing:.4f}")
