"""What motion costs a burst on Kodak, and which CFA wins under motion.

Every scene is the central 192x192 crop of a Kodak image, taken in 1,024 binary frames and 64
blocks, finished by `network`, and scored by CPSNR without a border of 16 pixels. The alignment was
tuned on other photographs, under pan:14, shake:9 and object:18 with other seeds, and never on the
arc. Each image takes about 90 seconds on one core.
"""

import argparse
import itertools
import math
import os
import sys
from collections import defaultdict
from pathlib import Path
from statistics import mean

import torch
from common import print_markdown

import qiscfa
from qiscfa.burst.motions import Motion, middle_times, parse_motion

CFAS = ("bayer", "kodak-rgbw", "cmy", "condat")
SETTINGS = list(itertools.product(("none", "qis"), (0.15, 0.015)))  # Blur and crosstalk; gain.
COMPARED = (("none", 0.15), ("qis", 0.015))  # Where the CFAs are compared.
FRAMES, BLOCKS, CROP, BORDER = 1024, 64, 192, 16
SHORT_BLOCKS = (4, 8, 16, 32)
FIRST_SEED = 1000
BELOW_PLAIN_DB = 0.2


class Arc(Motion):
    """A pan that speeds up and curves, while the camera turns by `degrees`."""

    def poses(self, times, seed):
        times = times.double()
        x, y = self.pixels * (times + times**2 / 2), self.pixels * times**2
        cos, sin = math.cos(seed), math.sin(seed)
        turn = math.radians(self.degrees) * times
        return torch.stack([cos * x - sin * y, sin * x + cos * y, turn], 1)


# Each motion, and the most that it may cost in dB.
MOTIONS = {
    "still": (None, 0.1),
    "pan:12": (parse_motion("pan:12"), 0.7),
    "shake:8": (parse_motion("shake:8"), 0.7),
    "arc": (Arc("pan", 12, 2), 0.7),
    "object:16": (parse_motion("object:16"), 2.0),
}


def burst_camera(cfa, optics, gain, blocks=BLOCKS):
    sensor = qiscfa.QuantaSensor(gain=gain, frames=FRAMES // BLOCKS * blocks)
    preset = "ideal" if optics == "none" else optics
    camera = qiscfa.Camera.from_preset(cfa, preset, sensor=sensor, demosaic="network")
    return qiscfa.BurstCamera(camera, blocks)


def central_crop(path):
    image = qiscfa.read_image(path)
    top, left = ((length - CROP) // 2 for length in image.shape[1:])
    return image[:, top : top + CROP, left : left + CROP]


def cpsnr(picture, target):
    inner = (..., slice(BORDER, -BORDER), slice(BORDER, -BORDER))
    return float(qiscfa.cpsnr(picture[inner], target[inner]))


def measure(paths, pictures):
    """The scores of each image, by (CFA, optics, gain, motion, method)."""
    cameras = {
        (cfa, *setting, blocks): burst_camera(cfa, *setting, blocks)
        for cfa, setting, blocks in itertools.product(CFAS, SETTINGS, (BLOCKS, *SHORT_BLOCKS))
    }
    scores = defaultdict(list)
    for seed, path in enumerate(paths, FIRST_SEED):
        print(path.name, file=sys.stderr)
        still = central_crop(path)
        for name, (motion, _) in MOTIONS.items():
            video = still[None]
            if motion is not None:
                instants = BLOCKS * motion.instants_per_block((CROP, CROP), BLOCKS)
                video = motion.render(video, middle_times(instants), seed)[0]
            for cfa, setting in itertools.product(CFAS, SETTINGS):
                burst, cell = cameras[cfa, *setting, BLOCKS], (cfa, *setting, name)
                counts, target = burst.capture(video, seed=seed), burst.camera.target(still)
                plain, aligned = burst.plain_sum(counts), burst.reconstruct(counts)
                scores[*cell, "plain"].append(cpsnr(plain, target))
                scores[*cell, "aligned"].append(cpsnr(aligned, target))
                if setting in COMPARED and name not in ("still", "arc"):
                    shorts = (
                        cameras[cfa, *setting, n].plain_sum(counts.narrow(0, (BLOCKS - n) // 2, n))
                        for n in SHORT_BLOCKS
                    )
                    scores[*cell, "short"].append(max(cpsnr(each, target) for each in shorts))
                if pictures and cfa == CFAS[0] and setting == COMPARED[0]:
                    file = pictures / f"{path.stem}-{name.partition(':')[0]}.png"
                    qiscfa.write_image(torch.cat([target, plain, aligned], 2), file)
    return scores


def report(scores, names):
    rows, misses, over, margins = [], [], defaultdict(list), []
    for setting, cfa in itertools.product(SETTINGS, CFAS):
        still, costs = scores[cfa, *setting, "still", "plain"], []
        for motion, (_, limit) in MOTIONS.items():
            plain, aligned = (scores[cfa, *setting, motion, way] for way in ("plain", "aligned"))
            case = f"{cfa}, optics {setting[0]}, gain {setting[1]}, {motion}"
            costs.append(mean(still) - mean(aligned))
            if costs[-1] > limit:
                misses.append(f"{case}: costs {costs[-1]:.2f} dB, more than {limit}")
            for name, at_rest, summed, merged in zip(names, still, plain, aligned, strict=True):
                over[motion].append(at_rest - merged)
                margins.append(merged - summed)
                if merged < summed - BELOW_PLAIN_DB:
                    misses.append(f"{case}: {name} is {summed - merged:.2f} dB below its plain sum")
        rows.append([*map(str, setting), cfa, *(f"{each:.2f}" for each in (mean(still), *costs))])
    print("The mean cost of each motion in dB, against the plain sum of a still scene:\n")
    print_markdown(["blur and crosstalk", "gain", "CFA", "CPSNR at rest", *MOTIONS], rows)

    for setting in COMPARED:
        print(f"CPSNR with blur and crosstalk {setting[0]}, at gain {setting[1]}:\n")
        rows = [
            [motion, label, *(f"{mean(scores[cfa, *setting, motion, way]):.2f}" for cfa in CFAS)]
            for motion in MOTIONS
            for way, label in (
                ("plain", "plain sum"),
                ("short", "best short exposure"),
                ("aligned", "aligned"),
            )
            if (CFAS[0], *setting, motion, way) in scores
        ]
        print_markdown(["motion", "picture", *CFAS], rows)

    for motion, costs in over.items():
        count = sum(cost > MOTIONS[motion][1] for cost in costs)
        print(f"{motion}: {count} of {len(costs)} single pictures cost more than the mean may;")
        print(f"  the worst costs {max(costs):.2f} dB.")
    print(f"The least gain over a plain sum is {min(margins):.2f} dB.")
    print("\n".join(["Misses:", *misses]) if misses else "Nothing misses.")


@torch.no_grad()
def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--images", type=int, default=12, help="how many, evenly spaced")
    parser.add_argument("--folder", type=Path, help="in place of $QISCFA_DATA/kodak")
    parser.add_argument("--pictures", type=Path, help="a folder for Bayer's pictures")
    arguments = parser.parse_args()
    folder = arguments.folder or Path(os.environ.get("QISCFA_DATA", "data")) / "kodak"
    files = sorted(folder.glob("*.png"))
    if not 1 <= arguments.images <= len(files):
        parser.error(f"--images is at least 1, and {folder} holds {len(files)} PNG files")
    paths = [files[index * len(files) // arguments.images] for index in range(arguments.images)]
    names = [path.stem for path in paths]
    print(f"Images: {', '.join(names)}\n")
    report(measure(paths, arguments.pictures), names)


if __name__ == "__main__":
    main()
