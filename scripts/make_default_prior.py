"""Remake the priors that ship with qiscfa: python scripts/make_default_prior.py TRAIN_FOLDER"""

import sys
from pathlib import Path

import qiscfa
from qiscfa.colorspace import srgb_to_linear

FOLDER = Path(qiscfa.__file__).parent / "demosaic" / "linear"

if __name__ == "__main__":
    paths = qiscfa.find_images(sys.argv[1])
    qiscfa.fit_prior(map(qiscfa.read_image, paths)).save(FOLDER / "default-prior.safetensors")
    in_linear_light = (srgb_to_linear(qiscfa.read_image(path)) for path in paths)
    qiscfa.fit_prior(in_linear_light).save(FOLDER / "linear-light-prior.safetensors")
    print(f"fitted both priors to {len(paths)} images")
