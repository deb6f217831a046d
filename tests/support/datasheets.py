"""A datasheet whose dyes are Gaussian curves."""

from pathlib import Path

import numpy as np

PEAKS = {"R": 610, "G": 540, "B": 455, "N": 500, "P": 450, "Q": 620, "T": 545}


def write_datasheet(folder, letters, height=0.6, pixel=""):
    nanometers = np.arange(380, 701, 5)
    curves = [height * np.exp(-0.5 * ((nanometers - PEAKS[k]) / 35) ** 2) for k in letters]
    header = ",".join(["nm", *letters])
    table = np.column_stack([nanometers, *curves])
    np.savetxt(folder / "qe.csv", table, "%.6f", ",", header=header, comments="")
    (folder / "sheet.toml").write_text(
        f"[pixel]\npitch_um = 2.0\n{pixel}\n[lens]\nf_number = 2.8\n"
        '[timing]\nframe_rate_hz = 1000\nexposure_s = 0.2\n[filters]\ncurves = "qe.csv"\n'
    )
    return folder / "sheet.toml"


def write_camspec(path):
    """The cameras Acme and Zenit, whose curves are 30 and 45 nm wide, in the camspec format."""
    lines = ["400nm-720nm, step 10nm"]
    for camera, width in {"Acme": 30, "Zenit": 45}.items():
        curves = [np.exp(-0.5 * ((np.arange(400, 721, 10) - PEAKS[k]) / width) ** 2) for k in "RGB"]
        lines += [camera, *("\t".join(f"{value:.6f}" for value in curve) for curve in curves)]
    Path(path).write_text("\n".join(lines) + "\n")
