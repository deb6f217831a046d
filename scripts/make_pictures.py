"""Redraw pictures in docs/, by default all: python scripts/make_pictures.py [catalog.png ...]"""

import contextlib
import math
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from PIL import Image

import qiscfa
from qiscfa.cli import main
from qiscfa.colorspace import linear_to_srgb
from qiscfa.figures.drawing import new_figure, save_figure, show_atom

DOCS = Path(__file__).resolve().parents[1] / "docs"
DATA = Path(os.environ.get("QISCFA_DATA", "")).resolve()
COLUMNS = 6
SHIFTS_OF_BAYER = {"rggb", "bggr", "gbrg", "grbg"}
# Each picture's command, and the file that it writes.
COMMANDS = {
    "spectrum.png": ("inspect condat --out spectrum.png", "spectrum.png"),
    "refined.png": (
        "refine --size 4x4 --preset low-light --palette RGBW --out rgbw.json",
        "rgbw.png",
    ),
    "light.png": (
        "evaluate --datasheet jot --exposure auto --sweep-lux 0.1,1,10,100,1000,10000 --quality 25 "
        "--cfa bayer --cfa quad-bayer --cfa cmy --cfa refined-low-light --cfa mono --out light",
        "light/sweep-lux.png",
    ),
    "dynamic-range.png": (
        "chart --datasheet spad --lux 10 --cfa bayer --cfa cmy --cfa kodak-rgbw --cfa mono "
        "--out range",
        "range/dynamic-range.png",
    ),
    "comparison.png": (
        "simulate --cfa bayer --cfa learned-low-light --preset low-light --demosaic network "
        "--out shots",
        "shots/comparison.png",
    ),
}


def draw_catalog(path):
    names = [name for name in qiscfa.list_atoms() if name not in SHIFTS_OF_BAYER]
    rows = math.ceil(len(names) / COLUMNS)
    figure = new_figure(1.45 * COLUMNS, 1.4 * rows)
    figure.set_layout_engine(None)
    for index, name in enumerate(names):
        row, column = divmod(index, COLUMNS)
        # Placed by hand, for equal cells whatever an atom's shape. The title takes the top.
        box = ((column + 0.12) / COLUMNS, 1 - (row + 0.95) / rows, 0.76 / COLUMNS, 0.72 / rows)
        show_atom(figure.add_axes(box), qiscfa.load_atom(name), name)
    save_figure(figure, path)


def draw_light_levels(path):
    scene = qiscfa.read_image(qiscfa.sample_images()[0], linear=True)
    figure, levels = new_figure(12, 3.3), (0.1, 1, 10, 10_000)
    for axes, lux in zip(figure.subplots(1, len(levels)), levels, strict=True):
        camera = qiscfa.Camera.from_datasheet("quad-bayer", "jot", lux=lux, exposure="auto")
        axes.imshow(linear_to_srgb(camera(scene, seed=0).clamp(0, 1)).permute(1, 2, 0))
        axes.set_title(f"{lux:,g} lux")
        axes.set_axis_off()
    figure.savefig(path, dpi=100, pil_kwargs={"quality": 90})


def real_frames(name):
    """A real SPAD cube of bit2bit (CC BY-SA 4.0): its path, and its frames (T, H, W)."""
    cube = DATA / f"spad/{name}.npz"
    if not cube.exists():
        sys.exit(f"this picture needs QISCFA_DATA, a folder with spad/{cube.name}")
    return cube, np.unpackbits(np.load(cube)["cube"], 2)


def gray_panels(panels):
    figure = new_figure(12, 4.3)
    for axes, (title, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.imshow(values, cmap="gray", vmin=0)
        axes.set_title(title)
        axes.set_axis_off()
    return figure


def draw_real_recording(path):
    cube, frames = real_frames("plasma_ball")
    picture = qiscfa.reconstruct(cube, "mono", crosstalk=0, blur=0, gain="auto")
    counts = torch.from_numpy(frames.sum(0, np.float32))
    panels = {
        "One binary frame": frames[0],
        f"Sum of {len(frames)} frames": linear_to_srgb(
            (counts / counts.quantile(0.99)).clamp(0, 1)
        ),
        "Reconstruction": picture[0],
    }
    gray_panels(panels).savefig(path, dpi=100, pil_kwargs={"quality": 90})


def draw_fan(path):
    cube, frames = real_frames("rotating_mandrill")
    flags = {"crosstalk": 0, "blur": 0, "gain": "auto", "demosaic": "network"}
    plain, aligned = (qiscfa.reconstruct(cube, "mono", align=on, **flags) for on in (False, True))
    panels = {
        "One binary frame": frames[len(frames) // 2],
        f"Plain sum of {len(frames)} frames": plain[0],
        "Aligned": aligned[0],
    }
    gray_panels(panels).savefig(path, dpi=90)
    with Image.open(path) as drawn:  # 64 grays look the same, in a far smaller file.
        drawn.convert("L").quantize(64).save(path, optimize=True)


def run(command):
    try:
        main(command.split())
    except SystemExit as stop:
        if stop.code:
            raise


def keep(source, name):
    """A plot loses nothing to a palette, and gets far smaller. A photograph would."""
    if name == "comparison.png":
        shutil.copy(source, DOCS / name)
        return
    with Image.open(source) as plot:
        plot.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(DOCS / name)


def redraw(name):
    if name == "catalog.png":
        draw_catalog(name)
        keep(name, name)
    elif name == "light-levels.jpg":
        draw_light_levels(DOCS / name)
    elif name == "real-spad.jpg":
        draw_real_recording(DOCS / name)
    elif name == "fan.png":
        draw_fan(DOCS / name)
    else:
        command, written = COMMANDS[name]
        run(command)
        keep(written, name)


if __name__ == "__main__":
    known = ["catalog.png", "light-levels.jpg", "real-spad.jpg", "fan.png", *COMMANDS]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no picture {min(unknown)}; there are {', '.join(known)}")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in sys.argv[1:] or known:
            redraw(name)
