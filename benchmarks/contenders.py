"""Which of the catalog's CFAs lead under the shipped datasheets, from dim light to bright.

`qiscfa evaluate --datasheet` scores these by default. Run: python benchmarks/contenders.py [FOLDER]
"""

import sys
import tempfile
import warnings
from pathlib import Path

from common import print_markdown

import qiscfa
from qiscfa.evaluation.standing import MOST_COLOR

LEVELS = {"jot": (0.1, 0.3, 1, 10), "spad": (0.01, 0.1, 3)}
SAME_AS_BAYER = {"rggb", "bggr", "gbrg", "grbg"}
CROP, CROPS, SHOWN = 116, 8, 4


def write_crops(paths: list[Path], folder: Path) -> None:
    for index, path in enumerate(paths[:: max(1, len(paths) // CROPS)][:CROPS]):
        photo = qiscfa.read_image(path)
        top, left = ((side - CROP) // 2 for side in photo.shape[1:])
        qiscfa.write_image(photo[:, top : top + CROP, left : left + CROP], folder / f"{index}.png")


def leaders(rows: list[dict]) -> str:
    cells = (f"{r['cfa']} {r['cpsnr']:.2f} ({r['chroma_kept']:z.0%})" for r in rows[:SHOWN])
    return ", ".join(cells) or "none"


def main() -> None:
    warnings.simplefilter("ignore", qiscfa.InputWarning)
    paths = sorted(Path(sys.argv[1]).glob("*.png")) if sys.argv[1:] else qiscfa.sample_images()
    # A stacked sensor is another kind of pixel, and not only another CFA.
    names = [n for n in qiscfa.list_atoms() if qiscfa.load_atom(n).ndim == 3]
    names = [name for name in names if name not in SAME_AS_BAYER]
    table = []
    with tempfile.TemporaryDirectory() as folder:
        write_crops(list(paths), Path(folder))
        for sheet, levels in LEVELS.items():
            for lux in levels:
                rows = qiscfa.compare_cfas(folder, names, datasheet=sheet, lux=lux)["results"]
                rows.sort(key=lambda row: -row["cpsnr"])
                in_color = [row for row in rows if row["chroma_kept"] >= MOST_COLOR]
                table.append([sheet, f"{lux:g}", leaders(rows), leaders(in_color)])
    print_markdown(["datasheet", "lux", "best CPSNR (chroma kept)", "best that keep color"], table)


if __name__ == "__main__":
    main()
