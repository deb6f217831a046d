"""List or rerun the commands that make the figures and pictures of the docs.

    python scripts/figures.py --list
    python scripts/figures.py --data DATA [PAGE ...]

The commands print their figures, and no page's text is changed. Pictures in docs/ are redrawn.
docs/figures.md says what the folder DATA holds. The exit code is 1 if any command fails.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Command(NamedTuple):
    """A script or a command of qiscfa. If it is `timed`, it needs an idle machine."""

    line: str
    timed: bool = False


def timed(line: str) -> Command:
    return Command(line, timed=True)


def picture(name: str) -> Command:
    return Command(f"scripts/make_pictures.py {name}")


def blocks(page: str, language: str) -> list[str]:
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def shell_examples(page: str) -> list[Command]:
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [Command(" ".join(line.split())) for line in lines]


SENSOR_GUIDE = "guide-sensor.md"  # Its figures come from its own examples and datasheet.
CHROMA_SEARCH = "qiscfa refine --size 4x4 --palette RGBCMYW --starts 4 --datasheet jot --lux 0.1"
PAPER_TABLES = Command("benchmarks/paper_tables.py KODAK --out DOCS")
# The words in capitals are folders; see `folders`.
FIGURES = {
    "README.md": [
        Command("scripts/score_readme_table.py KODAK"),
        picture("comparison.png"),
        picture("fan.png"),
    ],
    "atoms.md": [picture("catalog.png"), picture("spectrum.png")],
    "bursts.md": [
        Command("benchmarks/burst_quality.py"),
        Command("benchmarks/burst_recordings.py"),
        timed("benchmarks/burst_speed.py"),
        picture("fan.png"),
    ],
    "camera.md": [picture("comparison.png")],
    "color.md": [
        Command("qiscfa chart --cfa bayer --cfa kodak-rgbw"),
        Command(
            "qiscfa chart --datasheet spad --lux 10 --cfa bayer --cfa cmy --cfa kodak-rgbw "
            "--cfa mono"
        ),
        picture("dynamic-range.png"),
    ],
    "datasheets.md": [Command("benchmarks/datasheet.py DATA"), timed("benchmarks/datasheet.py")],
    "demosaicking.md": [
        Command("benchmarks/quality.py methods KODAK"),
        Command("benchmarks/linear_light.py KODAK photons light hot"),
        timed("benchmarks/linear_light.py KODAK cost"),
    ],
    "design.md": [
        Command(CHROMA_SEARCH),
        Command(f"{CHROMA_SEARCH} --min-chroma 0"),
        Command("qiscfa design --size 4x4 --preset ideal --demosaic wiener"),
        Command("qiscfa design --size 4x4 --tv-max 0.131 --gamma-l 0.577"),
        picture("refined.png"),
    ],
    "designed-atoms.md": [
        Command("benchmarks/quality.py atoms KODAK MCMASTER"),
        Command("scripts/remake_atoms.py --data SPLIT"),
    ],
    "evaluation.md": [Command("benchmarks/contenders.py")],
    "exposure.md": [Command("benchmarks/exposure.py DATA")],
    "gpu-kernels.md": [
        Command("benchmarks/kernels.py"),
        Command("benchmarks/instructions.py"),
        Command("benchmarks/traffic.py"),
        Command("benchmarks/network.py passes"),
        Command("benchmarks/bounds.py"),
    ],
    SENSOR_GUIDE: [
        *shell_examples(SENSOR_GUIDE),
        picture("light.png"),
        picture("light-levels.jpg"),
    ],
    "guide-training.md": [Command("benchmarks/palette.py DATA")],
    "index.md": [picture("comparison.png")],
    "network.md": [
        Command("benchmarks/network.py rivals KODAK MCMASTER"),
        Command("scripts/score_readme_table.py KODAK --linear"),
        Command("benchmarks/network.py everywhere MCMASTER"),
        Command("benchmarks/network.py dark VALIDATION"),
        Command("benchmarks/network.py autocast MCMASTER"),
        timed("benchmarks/network.py cost"),
    ],
    "network-training.md": [
        Command("benchmarks/network.py tuning TRAIN VALIDATION"),
        timed("benchmarks/network.py cost"),
    ],
    "paper-2pfc.md": [
        PAPER_TABLES,
        Command("benchmarks/bayer_constants.py KODAK"),
        Command("benchmarks/two_pfc_system.py"),
    ],
    "paper-condat.md": [PAPER_TABLES],
    "paper-elgendy-chan.md": [
        Command("benchmarks/qis_experiments.py --kodak KODAK --mcmaster MCMASTER")
    ],
    "paper-sparse-color.md": [Command("benchmarks/sparse_color.py KODAK")],
    "real-data.md": [picture("real-spad.jpg")],
    "speed.md": [
        timed("benchmarks/speed.py"),
        timed("benchmarks/sensors.py"),
        timed("benchmarks/pipeline.py"),
        timed("benchmarks/scale.py KODAK"),
        timed("benchmarks/bayer_speed.py"),
        timed("benchmarks/sca_speed.py"),
    ],
    "training.md": [timed("benchmarks/training.py")],
    "verdict.md": [Command("qiscfa evaluate --preset low-light --gain auto --cfa bayer --cfa cmy")],
}


def folders(data: Path, scratch: Path) -> dict[str, Path]:
    split = scratch / "split"  # The network's photographs, as split_photos.py divides them.
    given = {"DATA": data, "KODAK": data / "kodak", "MCMASTER": data / "mcmaster"}
    given["DOCS"] = ROOT / "docs"
    return given | {"SPLIT": split, "TRAIN": split / "train", "VALIDATION": split / "validation"}


def run(line: str, data: Path, scratch: Path) -> bool:
    """Run a command in `scratch`, and say whether it succeeded."""
    places, (program, *words) = folders(data, scratch), shlex.split(line)
    if {"SPLIT", "TRAIN", "VALIDATION"} & set(words) and not places["SPLIT"].exists():
        sources = shlex.join([str(data / "photos"), str(data / "train"), str(places["SPLIT"])])
        if not run(f"scripts/split_photos.py {sources}", data, scratch):
            return False
    start = ["-m", program] if program == "qiscfa" else [str(ROOT / program)]
    command = [sys.executable, *start, *(str(places.get(word, word)) for word in words)]
    environment = os.environ | {"QISCFA_DATA": str(data)}
    return subprocess.run(command, cwd=scratch, env=environment).returncode == 0


def rerun(pages_by_command: dict[Command, list[str]], data: Path) -> list[str]:
    """Run each command once, and return those that failed."""
    failed = []
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "sensor.toml").write_text(blocks(SENSOR_GUIDE, "toml")[0], "utf-8")
        for command, pages in pages_by_command.items():
            print(f"## {', '.join(pages)}: {command.line}\n", flush=True)
            start = time.perf_counter()
            succeeded = run(command.line, data, Path(scratch))
            seconds = time.perf_counter() - start
            print(f"\n{'Done' if succeeded else 'FAILED'} after {seconds:.0f} s.\n", flush=True)
            if not succeeded:
                failed.append(command.line)
    return failed


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("pages", nargs="*", metavar="PAGE", help="such as network.md; default: all")
    parser.add_argument("--list", action="store_true", help="list the commands, and run none")
    parser.add_argument("--no-timings", action="store_true", help="leave out those that time")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("QISCFA_DATA"), help="default: $QISCFA_DATA"
    )
    given = parser.parse_args(words)
    pages = [f"{Path(page).stem}.md" for page in given.pages] or list(FIGURES)
    if unknown := [page for page in pages if page not in FIGURES]:
        parser.error(f"no figures are listed for {unknown[0]}; the pages are {', '.join(FIGURES)}")

    pages_by_command: dict[Command, list[str]] = {}
    for page in pages:
        for command in FIGURES[page]:
            if given.no_timings and command.timed:
                continue
            pages_by_command.setdefault(command, []).append(page)
            if given.list:
                print(f"{page:24}{command.line}{'  # timed' if command.timed else ''}")
    if given.list:
        return
    if given.data is None or not given.data.is_dir():
        parser.error("give --data or set QISCFA_DATA, to the folder that docs/figures.md describes")
    if failed := rerun(pages_by_command, given.data.resolve()):
        sys.exit("These commands failed:\n" + "\n".join(failed))


if __name__ == "__main__":
    main()
