"""Elgendy and Chan's experiments 1 to 5, ours beside (theirs), on the image sets that are given."""

import argparse
import itertools
from pathlib import Path

import numpy as np
import torch
from common import print_markdown
from scipy import stats
from torch import Tensor

import qiscfa
from qiscfa.atoms.catalog import catalog
from qiscfa.color.fitting import fit_color_matrix
from qiscfa.colorspace import RGB_TO_XYZ
from qiscfa.design.inspection import inspect_atom
from qiscfa.evaluation.color_chart.measure import Chart
from qiscfa.evaluation.color_chart.scene import capture_chart, filtered_scene, noise_free
from qiscfa.figures.chart import tradeoff_plot
from qiscfa.figures.drawing import save_figure
from qiscfa.metrics.lab import delta_e_2000, xyz_to_lab
from qiscfa.presets import PRESETS

HEAVY, MODERATE = (0.45, 0.30, 0.20), PRESETS["qis"].crosstalk
# Table II: gamma_l, gamma_c squared, TV, J_l, kappa; YSNR, SMI and DIV2K CPSNR without and with
# crosstalk. Then the supplement's CPSNR and SSIM: Kodak without and with, McMaster likewise.
# The sca rows hold the figures of the paper's own atoms, which are not the same as ours.
PAPER = """
rgbcy .679 .125 .156 6.53 2.376 23.24 22.15 93.65 92.90 30.65 30.63 31.96 .9163 31.80 .9132 29.64 .9190 29.56 .9171
rgbcwy .597 .102 .131 2.67 2.143 23.57 22.45 93.71 93.10 30.75 30.74 32.04 .9163 31.92 .9134 30.10 .9254 29.99 .9231
hao .586 .094 .206 1.00 2.305 24.13 18.50 94.34 91.31 31.34 30.83 33.42 .9269 32.53 .9134 31.27 .9361 30.78 .9275
sca-4x4 .577 .121 .131 2.86 1.795 24.16 23.17 94.07 93.47 31.10 31.12 32.78 .9263 32.63 .9234 30.78 .9343 30.73 .9326
biay-cheng .612 .167 .175 1.65 1.892 23.92 22.04 94.44 93.88 31.07 31.14 33.00 .9246 32.75 .9206 31.04 .9337 30.85 .9307
sca-3x3 .577 .160 .175 1.74 1.561 24.38 23.64 94.49 94.36 31.24 31.37 33.32 .9345 33.22 .9301 31.27 .9416 31.17 .9386
condat .866 .250 .317 1.16 1.915 25.33 21.68 94.71 93.87 31.30 31.17 33.79 .9316 33.17 .9231 31.88 .9394 31.65 .9349
sca-3x2 .866 .250 .212 1.40 1.837 25.28 24.30 94.25 93.77 31.27 31.32 33.02 .9259 32.88 .9234 31.40 .9352 31.23 .9329
hirakawa .866 .125 .275 0.98 2.767 25.38 21.22 94.57 93.58 31.42 31.08 33.47 .9276 32.78 .9188 31.38 .9347 30.99 .9284
sca-4x2 .866 .187 .256 1.27 2.166 24.89 22.34 94.36 94.03 31.40 31.31 33.60 .9292 33.10 .9231 31.88 .9387 31.61 .9348
sca-7x7 .577 .238 .204 1.45 1.294 24.86 23.85 94.45 94.35 31.01 31.20 34.51 .9489 34.20 .9447 32.10 .9495 32.11 .9481
"""  # noqa: E501
THEIRS = {name: values for name, *values in map(str.split, PAPER.strip().splitlines())}
CFAS = ["bayer", *THEIRS]
WINDOWS = (9, 11, 15, 17, 19, 21)
SCORES = ("cpsnr", "ssim3d")
SEEDS = range(8)
COLOR_ERRORS = (1.5, 2, 3, 5)
# The paper's fifth size, 7x7, has no pair: its rival by Bai et al. could not be recovered.
SAME_SIZE = [
    *(("sca-4x4", rival) for rival in ("rgbcy", "rgbcwy", "hao")),
    ("sca-3x3", "biay-cheng"),
    ("sca-3x2", "condat"),
    ("sca-4x2", "hirakawa"),
]


def table(title: str, headings: list[str], ours: dict[str, list[float]], first: int) -> None:
    """`first` is the column of PAPER that the first heading stands for."""

    def cell(cfa: str, column: int, value: float) -> str:
        theirs = THEIRS.get(cfa, THEIRS["hao"])[first + column]
        text = f"{value:.{len(theirs.partition('.')[2])}f}"
        return f"{text} ({'0' * theirs.startswith('.')}{theirs})" if cfa in THEIRS else text

    print(f"{title}\n")
    rows = ([cfa, *(cell(cfa, *pair) for pair in enumerate(row))] for cfa, row in ours.items())
    print_markdown(["CFA", *headings], rows)


def papers_camera(
    cfa: str, crosstalk: tuple[float, ...] | None, preset: str = "qis", window: int = 21
) -> qiscfa.Camera:
    options = {"demosaic": qiscfa.FrequencyDemosaicker(window), "ignore_crosstalk": True}
    camera = qiscfa.Camera.from_preset(cfa, preset, crosstalk=crosstalk, **options)
    camera.color_correction = qiscfa.chart_correction(camera)
    return camera


def parameters() -> None:
    keys = ("gamma_l", "gamma_c_squared", "total_variation", "aliasing", "condition_number")
    figures = {cfa: inspect_atom(catalog()[cfa], PRESETS["qis"]) for cfa in CFAS}
    rows = {cfa: [figures[cfa][key] for key in keys] for cfa in CFAS}
    table("Experiment 1", ["gamma_l", "gamma_c squared", "TV", "J_l", "kappa"], rows, 0)


def intervals(runs: np.ndarray) -> list[str]:
    """Each column's mean over the seeds in its rows, with a 95% interval."""
    margins = stats.t.ppf(0.975, len(runs) - 1) * stats.sem(runs)
    return [f"{mean:+.2f} ± {m:.2f}" for mean, m in zip(runs.mean(0), margins, strict=True)]


def ysnr_at_errors(chart: Chart) -> list[float]:
    curve = np.array([[point["delta_e"], point["ysnr"]] for point in chart.tradeoff]).T
    return np.interp(COLOR_ERRORS, *curve, np.nan, np.nan).tolist()


def color(out: Path) -> None:
    charts = {
        cfa: [qiscfa.measure_chart(papers_camera(cfa, c)) for c in (None, HEAVY)] for cfa in CFAS
    }
    rows = {
        cfa: [c.figures[key] for key in ("ysnr", "smi") for c in pair]
        for cfa, pair in charts.items()
    }
    table("Experiment 2", ["YSNR", "with crosstalk", "SMI", "with crosstalk"], rows, 5)

    print(f"Experiment 4: YSNR with crosstalk at a given color error (curves in {out})\n")
    rows = {cfa: ysnr_at_errors(pair[1]) for cfa, pair in charts.items()}
    print_markdown(
        ["CFA", *(f"error {error}" for error in COLOR_ERRORS)],
        ([cfa, *row] for cfa, row in rows.items()),
    )
    # These two lie so close that one capture cannot tell them apart.
    rgbcy, sca = (
        np.array([ysnr_at_errors(qiscfa.measure_chart(camera, seed=seed)) for seed in SEEDS])
        for camera in (papers_camera("rgbcy", HEAVY), papers_camera("sca-4x4", HEAVY))
    )
    print(f"rgbcy minus sca-4x4, with 95% intervals: {', '.join(intervals(rgbcy - sca))}\n")
    save_figure(tradeoff_plot({cfa: pair[1] for cfa, pair in charts.items()}), out / "tradeoff.png")


def noisy_smis(camera: qiscfa.Camera, seed: int) -> list[float]:
    """The chart's SMI by a matrix that is fitted to every noisy pixel (the supplement's eq. 9).

    The first two figures keep white white, as eq. 9 does, and the last two leave it free. Of each
    pair, the first takes the color error of the patches' means, and the second that of each pixel.
    """
    bands, truth = filtered_scene("smooth", "D65")
    pixels = capture_chart(camera, bands[:-1], seed).flatten(2).mT
    truth = truth[:-1, None].double()

    def lab(colors: Tensor) -> Tensor:
        return xyz_to_lab((colors @ colors.new_tensor(RGB_TO_XYZ).T).mT)

    smis = []
    for white in (noise_free(camera, bands[-1:])[0], None):
        wanted = truth.expand_as(pixels).flatten(0, 1)
        corrected = pixels @ fit_color_matrix(pixels.flatten(0, 1), wanted, white=white).T
        for colors in (corrected.mean(1, keepdim=True), corrected):
            errors = delta_e_2000(*torch.broadcast_tensors(lab(colors), lab(truth)))
            smis.append(100 - 5.5 * errors.mean().item())
    return smis


def noisy_color() -> None:
    readings = [f"white {w}, {of}" for w in ("kept", "free") for of in ("patch means", "pixels")]
    cameras = {cfa: papers_camera(cfa, HEAVY) for cfa in CFAS}
    smis = {cfa: np.array([noisy_smis(c, s) for s in SEEDS]) for cfa, c in cameras.items()}
    print("Experiment 2: SMI with crosstalk, by a matrix that is fitted to noisy pixels\n")
    print_markdown(
        ["CFA", *readings, "paper"],
        (
            [cfa, *(f"{v:.1f}" for v in runs.mean(0)), THEIRS[cfa][8] if cfa in THEIRS else ""]
            for cfa, runs in smis.items()
        ),
    )

    def difference(ours: str, rival: str) -> list[str]:
        in_paper = float(THEIRS[ours][8]) - float(THEIRS[rival][8])
        return [f"{ours} minus {rival}", *intervals(smis[ours] - smis[rival]), f"{in_paper:+.2f}"]

    print("Differences of SMI, with 95% intervals over the seeds\n")
    print_markdown(["CFAs", *readings, "paper"], itertools.starmap(difference, SAME_SIZE))


def div2k(folder: str) -> None:
    cameras = {
        f"{cfa} {c}": papers_camera(cfa, c, "div2k") for cfa in CFAS for c in (None, MODERATE)
    }
    means = qiscfa.evaluate(cameras, folder, metrics=["cpsnr"], halve=True).means()
    rows = {cfa: [means[f"{cfa} {c}"]["cpsnr"] for c in (None, MODERATE)] for cfa in CFAS}
    table("Experiment 3: DIV2K", ["CPSNR", "with crosstalk"], rows, 9)


def best_window_scores(cameras: list[qiscfa.Camera], scene: Tensor, seed: int) -> list[float]:
    """A whole image's CPSNR and SSIM, from one capture, by the window with the highest CPSNR."""
    target, counts = cameras[0].target(scene), cameras[0].capture(scene, seed=seed)
    raw = cameras[0].sensor.estimate(counts)
    images = (camera.develop(raw) for camera in cameras)
    best = max(images, key=lambda image: qiscfa.cpsnr(image, target, border=0).item())
    scores = qiscfa.measure(best, target, SCORES, border=0)
    return [scores[key].item() for key in SCORES]


def photographs(name: str, folder: str, first: int) -> None:
    scenes = [qiscfa.read_image(path) for path in qiscfa.find_images(folder)]
    rows: dict[str, list[float]] = {cfa: [] for cfa in CFAS}
    for cfa, crosstalk in itertools.product(CFAS, (None, MODERATE)):
        cameras = [papers_camera(cfa, crosstalk, window=window) for window in WINDOWS]
        scores = [best_window_scores(cameras, scene, seed) for seed, scene in enumerate(scenes)]
        rows[cfa] += np.mean(scores, 0).tolist()
    table(f"Experiment 5: {name}", ["CPSNR", "SSIM", "CPSNR with crosstalk", "SSIM"], rows, first)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("div2k", "kodak", "mcmaster"):
        parser.add_argument(f"--{name}", metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=Path("out/experiments"))
    arguments = parser.parse_args()
    parameters()
    color(arguments.out)
    noisy_color()
    if arguments.div2k:
        div2k(arguments.div2k)
    if arguments.kodak:
        photographs("Kodak", arguments.kodak, 11)
    if arguments.mcmaster:
        photographs("McMaster", arguments.mcmaster, 15)
