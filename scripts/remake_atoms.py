"""Rerun the command in each designed atom's file, and compare its result with the stored atom.

Rounding decides between optima that are equally good, such as mirror images, so an atom that comes
out differently is scored beside the stored one. The exit code is 1 if it is worse. No stored atom
is changed.
"""

import argparse
import itertools
import json
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import qiscfa
from qiscfa.design.tilings import smallest_tile
from qiscfa.evaluation.standing import TIE_DB

DESIGNED = Path(qiscfa.__file__).parent / "atoms" / "designed"
TOLERANCE = 0.01  # Descents on two machines end this close.
CAMERA_FLAGS = ("--preset", "--datasheet", "--lux", "--demosaic")


def link_folders(data: Path, scratch: Path) -> None:
    """The folders that the commands name."""
    (scratch / "validation").symlink_to(data.resolve() / "validation")
    (scratch / "berkeley").mkdir()
    for image in (data / "train").glob("bsd_*"):
        (scratch / "berkeley" / image.name).symlink_to(image.resolve())


def remakes(name: str, scratch: Path) -> bool:
    stored, made = DESIGNED / f"{name}.json", scratch / f"{name}.json"
    words = shlex.split(json.loads(stored.read_text())["source"])
    command = [sys.executable, "-m", *words, "--out", made.name]
    if subprocess.run(command, cwd=scratch, stdout=subprocess.DEVNULL).returncode:
        print(f"{name}: its command failed", flush=True)
        return False
    before, after = (smallest_tile(qiscfa.load_atom(path)) for path in (stored, made))
    if before.shape == after.shape and (after - before).abs().max() <= TOLERANCE:
        print(f"{name}: the same atom", flush=True)
        return True
    camera = {flag[2:]: value for flag, value in itertools.pairwise(words) if flag in CAMERA_FLAGS}
    if "lux" in camera:
        camera["lux"] = float(camera["lux"])
    summary = qiscfa.compare_cfas(None, {"stored": stored, "new": made}, **camera)
    lead = summary["comparisons"][0]["cpsnr"]
    print(f"{name}: another atom, which scores {lead:+.2f} dB on the samples", flush=True)
    return lead > -TIE_DB


if __name__ == "__main__":
    known = sorted(file.stem for file in DESIGNED.glob("*.json"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(known)}")
    parser.add_argument(
        "--data",
        type=Path,
        help="a folder with train/ and validation/, for commands that read images",
    )
    given = parser.parse_args()
    if unknown := set(given.names) - set(known):
        parser.error(f"no designed atom is named {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        if given.data is not None:
            link_folders(given.data, Path(folder))
        results = [remakes(name, Path(folder)) for name in given.names or known]
    sys.exit(not all(results))
