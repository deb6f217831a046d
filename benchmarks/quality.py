"""CPSNR of the catalog and of the methods on Kodak and McMaster, with portraits turned."""

import argparse
import itertools

from common import print_markdown

import qiscfa

PRESETS = ("qis", "low-light", "ideal")
BAYER_PHASES = ("rggb", "bggr", "gbrg", "grbg")


def cpsnr(keys: list[tuple[str, str, str]], folder: str) -> dict[tuple[str, str, str], float]:
    """For each CFA, preset and method."""
    cameras = {str(key): qiscfa.Camera.from_preset(key[0], key[1], demosaic=key[2]) for key in keys}
    means = qiscfa.evaluate(cameras, folder, metrics=["cpsnr"], landscape=True).means()
    return {key: means[str(key)]["cpsnr"] for key in keys}


def atoms(folders: dict[str, str]) -> None:
    cfas = [name for name in qiscfa.list_atoms() if name not in (*BAYER_PHASES, "mono")]
    scores = [
        cpsnr(list(itertools.product(cfas, PRESETS, ["wiener"])), f) for f in folders.values()
    ]
    print_markdown(
        ["CFA", *(f"{name}, {preset}" for name in folders for preset in PRESETS)],
        ([cfa, *(each[cfa, p, "wiener"] for each in scores for p in PRESETS)] for cfa in cfas),
    )


def methods(folders: dict[str, str]) -> None:
    """Each method's lead over `wiener`."""
    names = ("wiener", "admm", "frequency-ls", "frequency")
    columns = [("bayer", "qis"), ("condat", "qis"), ("bayer", "low-light"), ("bayer", "ideal")]
    scores = cpsnr([(*column, name) for column in columns for name in names], folders["Kodak"])
    print_markdown(
        ["method", *map(", ".join, columns)],
        (
            [n, *(f"{scores[*c, n] - scores[*c, 'wiener']:+.2f}" for c in columns)]
            for n in names[1:]
        ),
    )


if __name__ == "__main__":
    tables = {"atoms": atoms, "methods": methods}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("kodak")
    parser.add_argument("mcmaster", nargs="?")
    arguments = parser.parse_args()
    given = {"Kodak": arguments.kodak, "McMaster": arguments.mcmaster}
    tables[arguments.table]({name: folder for name, folder in given.items() if folder})
