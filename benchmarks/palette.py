"""Learn 4x4 CFAs of hard filters in low light, and score them against Bayer on Kodak.

DATA is a folder with photographs to learn from in train, others to validate on in photos, and
Kodak's images in kodak. Each seed trains several random starts, and keeps the one that validates
best. The figures are those of docs/guide-training.md.
"""

import argparse
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from common import print_machine, print_markdown
from torch import Tensor
from torch.nn import functional

import qiscfa
from qiscfa import Camera
from qiscfa.datasets.crops import CropDataset

PRESET = "low-light"
STARTS, STEPS, BATCH, LEARNING_RATE = 10, 80, 16, 0.05
CROP, BORDER, WINDOW = 48, 4, 9
VALIDATION_CROP = 96


def learn(crops: CropDataset, random: np.random.Generator) -> str:
    """The letters that one random start leads to."""
    mosaic = qiscfa.PaletteMosaic("RGBCMYW", size=(4, 4))
    camera = Camera.from_preset(mosaic, PRESET, demosaic=qiscfa.WienerDemosaicker(WINDOW))
    optimizer = torch.optim.Adam(camera.parameters(), LEARNING_RATE)
    inside = ..., slice(BORDER, -BORDER), slice(BORDER, -BORDER)
    for step in range(STEPS):
        mosaic.anneal(step, STEPS)
        scenes = crops.draw(BATCH, random)
        loss = functional.mse_loss(camera(scenes)[inside], camera.target(scenes)[inside])
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    return mosaic.letters


def score(cfa: str, batches: Iterable[Tensor]) -> float:
    """The mean CPSNR by the default `wiener`."""
    camera = Camera.from_preset(cfa, PRESET)
    scores = [
        qiscfa.cpsnr(camera(scenes, seed=seed), camera.target(scenes))
        for seed, scenes in enumerate(batches)
    ]
    return torch.cat(scores).mean().item()


def middle(image: Tensor) -> Tensor:
    top, left = ((length - VALIDATION_CROP) // 2 for length in image.shape[1:])
    return image[:, top : top + VALIDATION_CROP, left : left + VALIDATION_CROP].clone()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    print_machine()
    crops = CropDataset(qiscfa.find_images(arguments.data / "train"), CROP)
    kodak = [qiscfa.read_image(file)[None] for file in qiscfa.find_images(arguments.data / "kodak")]
    validation = torch.stack(
        [middle(qiscfa.read_image(file)) for file in qiscfa.find_images(arguments.data / "photos")]
    ).split(64)
    bayer, bayer_in_validation = score("bayer", kodak), score("bayer", validation)
    print(f"Bayer scores {bayer:.2f} dB on Kodak. The table gives gains over Bayer.\n")

    def row(seed: int) -> list[object]:
        torch.manual_seed(seed)
        random, start = np.random.default_rng(seed), time.process_time()
        layouts = [learn(crops, random) for _ in range(STARTS)]
        gains = {letters: score(letters, validation) - bayer_in_validation for letters in layouts}
        best = max(gains, key=gains.__getitem__)
        seconds = round(time.process_time() - start)
        spread = f"{min(gains.values()):.2f} to {gains[best]:.2f}"
        return [seed, best, seconds, spread, f"{score(best, kodak) - bayer:.3f}"]

    headings = ["seed", "letters", "CPU seconds", "the starts in validation (dB)", "Kodak (dB)"]
    print_markdown(headings, map(row, range(arguments.seeds)))


if __name__ == "__main__":
    main()
