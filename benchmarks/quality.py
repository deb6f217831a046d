"""CPSNR of the catalog on Kodak and McMaster: python benchmarks/quality.py KODAK MCMASTER"""

import sys

from common import best_window_cpsnr, print_markdown

import qiscfa

# Elgendy and Chan's supplement, Table 1: Kodak without and with crosstalk, McMaster with.
PAPER = {
    "bayer": ("", "", ""),
    "rgbcy": (31.96, 31.80, 29.56),
    "rgbcwy": (32.04, 31.92, 29.99),
    "hao": (33.42, 32.53, 30.78),
    "biay-cheng": (33.00, 32.75, 30.85),
    "condat": (33.79, 33.17, 31.65),
    "hirakawa": (33.47, 32.78, 30.99),
}
PRESETS = ("qis", "low-light", "ideal")
BAYER_PHASES = ("rggb", "bggr", "gbrg", "grbg")


def frequency_table(kodak: str, mcmaster: str) -> None:
    rows = (
        [
            *(cfa, best_window_cpsnr(cfa, kodak, crosstalk=None), paper[0]),
            *(best_window_cpsnr(cfa, kodak), paper[1], best_window_cpsnr(cfa, mcmaster), paper[2]),
        ]
        for cfa, paper in PAPER.items()
    )
    columns = ("Kodak, no crosstalk", "Kodak", "McMaster")
    print_markdown(["CFA", *(name for column in columns for name in (column, "paper"))], rows)


def wiener_table(kodak: str, mcmaster: str) -> None:
    cfas = [name for name in qiscfa.list_atoms() if name not in BAYER_PHASES]
    cameras = {f"{c} {p}": qiscfa.Camera.from_preset(c, p) for c in cfas for p in PRESETS}
    means = [
        qiscfa.evaluate(cameras, folder, metrics=["cpsnr"], landscape=True).means()
        for folder in (kodak, mcmaster)
    ]
    print_markdown(
        ["CFA", *(f"{name} {preset}" for name in ("Kodak", "McMaster") for preset in PRESETS)],
        ([c, *(mean[f"{c} {p}"]["cpsnr"] for mean in means for p in PRESETS)] for c in cfas),
    )


if __name__ == "__main__":
    frequency_table(*sys.argv[1:])
    wiener_table(*sys.argv[1:])
