"""Score each Kodak image for each cell of the README's table, and print the scores as CSV.

    python scripts/score_readme_table.py KODAK > tests/readme_table.csv
    python scripts/score_readme_table.py KODAK --linear > tests/readme_table_linear.csv

With `--linear` the camera sees linear light, as a real one does, and its pictures are scored as
displayed. Each run takes some minutes, so tests/test_readme_table.py reads the files and
recomputes a sample.
"""

import argparse
import csv
import sys
from pathlib import Path

import torch

import qiscfa
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.runner import run_evaluation
from qiscfa.runtime.distributed import ProcessGroup

BEST_PUBLISHED = {"qis": "lukac", "low-light": "cmy", "ideal": "condat-2x8"}


def score(
    cells: list[tuple[str, str]], paths: list[Path], linear: bool, device: torch.device
) -> dict[str, dict[str, float]]:
    """The CPSNR by image and by cell, which is a preset and a CFA."""
    cameras = {
        f"{preset} {cfa}": qiscfa.Camera.from_preset(cfa, preset, demosaic="network")
        for preset, cfa in cells
    }
    config = ScoringConfig(("cpsnr",), landscape=True, displayed=linear)
    evaluation = run_evaluation(cameras, paths, config, device, None, ProcessGroup())
    return {
        path.name: {cell: scores[cell]["cpsnr"] for cell in cameras}
        for path, scores in evaluation.scores.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kodak", type=Path)
    parser.add_argument("--linear", action="store_true")
    arguments = parser.parse_args()
    cells = [
        (preset, cfa)
        for preset, published in BEST_PUBLISHED.items()
        for cfa in ("bayer", published, f"learned-{preset}")
    ]
    paths = qiscfa.find_images(arguments.kodak)
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["image", *(" ".join(cell) for cell in cells)])
    for image, scores in score(cells, paths, arguments.linear, torch.device("cpu")).items():
        table.writerow([image, *(f"{value:.4f}" for value in scores.values())])


if __name__ == "__main__":
    main()
