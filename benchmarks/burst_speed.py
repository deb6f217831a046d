"""Time `reconstruct(align=True)` on moving 512x512 cubes, beside one picture by `network`.

Times are of the processor, on one thread. Memory is the peak of a new process for each cube.
"""

import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import torch
from common import peak_megabytes, print_machine, print_markdown, scenes

import qiscfa
from qiscfa.burst.motions import MovingScene, middle_times, parse_motion

SIZE, GAIN, INSTANTS, ROUNDS = 512, 0.15, 100, 2
CUBES = (("shake:8", 1000), ("shake:8", 10_000), ("object:16", 1000))


def write_cube(path: Path, motion: str, frames: int) -> None:
    """Binary frames, packed along each row."""
    camera = qiscfa.Camera.from_preset("bayer", gain=GAIN, frames=frames // INSTANTS)
    scene = MovingScene(scenes(1, SIZE, SIZE), parse_motion(motion))
    generator = torch.Generator().manual_seed(0)
    packed = [
        np.packbits(chunk[:, 0].numpy(), -1)
        for instant in middle_times(INSTANTS).split(1)
        for chunk in camera.sensor.binary_frames(camera.expose(scene.at(instant)[0, 0]), generator)
    ]
    np.save(path, np.concatenate(packed))


def seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


@torch.no_grad()
def measure(path: Path, frames: int) -> tuple[float, float, float]:
    """The seconds of one still picture and of the aligned cube, and the peak megabytes."""
    torch.set_num_threads(1)
    camera = qiscfa.Camera.from_preset("bayer", gain=GAIN, frames=frames, demosaic="network")
    counts = camera.capture(scenes(1, SIZE, SIZE), seed=0)
    flags = {"align": True, "gain": GAIN, "demosaic": "network"}
    jobs = lambda: camera.reconstruct(counts), lambda: qiscfa.reconstruct(path, "bayer", **flags)
    rounds = [[seconds(job) for job in jobs] for _ in range(ROUNDS + 1)][1:]  # One warms up.
    still, aligned = map(statistics.median, zip(*rounds, strict=True))
    return still, aligned, peak_megabytes()


def compare(motion: str, frames: int) -> list[object]:
    # A child inherits its parent's peak of memory, so the cube is written in a child too.
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
    ):
        path = Path(folder) / "cube.npy"
        pool.submit(write_cube, path, motion, frames).result()
        still, aligned, megabytes = pool.submit(measure, path, frames).result()
    return [motion, frames, still, aligned, aligned / still, round(megabytes)]


if __name__ == "__main__":
    torch.set_num_threads(1)
    print_machine()
    print_markdown(
        ["motion", "frames", "one picture (s)", "aligned cube (s)", "ratio", "peak memory (MB)"],
        (compare(*cube) for cube in CUBES),
    )
