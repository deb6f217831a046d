"""Automatic exposure, the counter pixel and brackets: the figures of docs/exposure.md.

DATA is a folder with Kodak's images in kodak, and OpenEXR's Desk and MtTamWest in hdr.
"""

import argparse
import functools
import itertools
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from common import print_markdown
from datasheet import displayed_cpsnr
from torch import Tensor

import qiscfa
from qiscfa import Camera, CounterSensor
from qiscfa.metrics.error import psnr_mu

CFAS = ("bayer", "cmy", "RY/YB", "RG/BW", "xtrans")
LUX = (0.1, 1, 10, 20, 30, 50, 70, 100, 200, 300, 1000, 3000, 1e4, 1e5)
PIXEL = "pitch_um = 8, efficiency = 0.395, fill_factor = 0.268, dark_count_hz = 47"  # As spad's.
SHEET = "pixel = {%s}\nlens = {f_number = 2.8}\ntiming = {exposure_s = 0.1, %s}\n"
SHEETS = {
    "counter": SHEET % (f"{PIXEL}, dead_time_ns = 30, counter_bits = 11", "frame_rate_hz = 100"),
    "cmos": SHEET % ("pitch_um = 2, efficiency = 0.8, full_well_e = 6000", "frame_rate_hz = 10"),
}


def print_rising_light(data: Path, folder: Path) -> None:
    files = qiscfa.find_images(data / "kodak")[::3]
    crops = [qiscfa.read_image(file, linear=True)[:, 200:296, 200:296] for file in files]
    sheets: dict[str, str | Path] = {"jot": "jot", "spad": "spad"}
    for name, text in SHEETS.items():
        sheets[name] = folder / f"{name}.toml"
        (folder / f"{name}.toml").write_text(text)
    rows = []
    for (name, sheet), cfa in itertools.product(sheets.items(), CFAS):
        cameras = [Camera.from_datasheet(cfa, sheet, lux, exposure="auto") for lux in LUX]
        scores = np.array([displayed_cpsnr(camera, crops) for camera in cameras])
        fall = (np.maximum.accumulate(scores) - scores).max()
        fixed = [displayed_cpsnr(Camera.from_datasheet(cfa, sheet, n), crops) for n in (100, 1e5)]
        gate = f"{1e6 * cameras[-1].sensor.gate_s:.3g}"
        rows.append([name, cfa, fixed[0], scores[LUX.index(100)], fixed[1], scores[-1], gate, fall])
    lights = [f"{lux} lux, {mode}" for lux in ("100", "100,000") for mode in ("fixed", "auto")]
    print_markdown(["datasheet", "CFA", *lights, "its gate (us)", "largest fall"], rows)


def count_arrivals(rate: float, dead_time: float, gates: int) -> np.ndarray:
    """Follow each photon through a gate of length 1, which opens after the SPAD has settled."""
    random = np.random.default_rng(0)
    clock, counts = -(1 + random.random(gates)) * max(0.2, 20 * dead_time), np.zeros(gates)
    ready = clock.copy()
    while clock.min() < 1:
        clock += random.exponential(1 / rate, gates)
        detected = clock >= ready
        ready[detected] = clock[detected] + dead_time
        counts += detected & (clock >= 0) & (clock < 1)
    return counts


def print_counter() -> None:
    rows, dead_time, frames = [], 0.003, 4
    for rate, bits in ((0.5, 11), (30, 11), (300, 11), (3000, 11), (100, 7), (200, 7)):
        counts = count_arrivals(rate, dead_time, 40_000).clip(0, 2**bits - 1)
        sensor = CounterSensor(float(rate), frames, dead_time=dead_time, counter_bits=bits)
        drawn = sensor(torch.ones(1, 200_000), 0)
        ours = [drawn.mean().item() / frames, drawn.var().item() / frames]
        rows.append([f"{rate:g}", bits, counts.mean(), ours[0], counts.var(), ours[1]])
    moments = [f"{each}, {by}" for each in ("mean", "variance") for by in ("photons", "qiscfa")]
    print_markdown(["electrons a frame", "bits", *moments], rows)


def print_bracket_snr() -> None:
    duties, rows = (1.0, 0.03, 0.001), []
    for rate in (0.1, 1, 5, 30, 150, 1000, 3000):
        rows.append([f"{rate:g}"])
        for frames in (99, 1599):
            sensor = Camera.from_preset("bayer", gain=1.0, frames=frames, duty=duties).sensor
            estimates = sensor.estimate(sensor(torch.full((1, 100_000), float(rate)), 0))
            measured = rate / (estimates - rate).square().mean().sqrt().item()
            rates = rate * np.array(duties)
            closed = math.sqrt(frames / 3 * (rates**2 * np.exp(-rates) / -np.expm1(-rates)).sum())
            rows[-1] += [20 * math.log10(closed), 20 * math.log10(measured)]
    names = [f"{n} frames, {by}" for n in ("99", "1,599") for by in ("formula", "drawn")]
    print_markdown(["electrons a frame", *names], rows)


@torch.no_grad()
def tone_mapped_score(scene: Tensor, sheet: str, lux: float, method: str, duty: Any) -> float:
    """The method "readings" scores the estimated exposures, before any demosaicker."""
    camera = Camera.from_datasheet("bayer", sheet, lux, duty=duty)
    if method == "readings":
        pair = camera.sensor.estimate(camera.capture(scene, seed=0)), camera.expose(scene)
        return psnr_mu(*(each.expand(-1, 3, -1, -1) for each in pair)).item()
    camera.demosaic = method
    return psnr_mu(camera(scene, seed=0), camera.target(scene)).item()


def print_high_dynamic_range(data: Path, lux: float) -> None:
    rows = []
    for name, sheet in itertools.product(("Desk", "MtTamWest"), ("jot", "spad")):
        scene, best = qiscfa.read_image(data / "hdr" / f"{name}.exr")[None], 1 / 16
        for method in ("readings", "wiener", "network"):
            score = functools.cache(functools.partial(tone_mapped_score, scene, sheet, lux, method))
            while (better := max(best, best / 2, min(1.0, 2 * best), key=score)) != best:
                best = better
            single = f"{score(best):.2f} at 1/{1 / best:g}"
            rows.append([name, sheet, method, score(1.0), single, score((1, 0.03, 0.001))])
    names = ["whole frame", "best single gate", "three gates"]
    print_markdown([f"scene at {lux:g} lux", "datasheet", "scored", *names], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=("auto", "counter", "snr", "hdr"))
    parser.add_argument("--lux", type=float, default=1000, help="On the HDR scenes.")
    arguments = parser.parse_args()
    if arguments.only in (None, "auto"):
        with tempfile.TemporaryDirectory() as folder:
            print_rising_light(arguments.data, Path(folder))
    if arguments.only in (None, "counter"):
        print_counter()
    if arguments.only in (None, "snr"):
        print_bracket_snr()
    if arguments.only in (None, "hdr"):
        print_high_dynamic_range(arguments.data, arguments.lux)
