"""Rerun the command in each designed atom's file: python scripts/remake_atoms.py TRAIN_FOLDER"""

import json
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import qiscfa

DESIGNED = Path(qiscfa.__file__).parent / "atoms" / "designed"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "berkeley").mkdir()  # One command fits its prior to these images alone.
        for image in Path(sys.argv[1]).glob("bsd_*"):
            shutil.copy(image, scratch / "berkeley")
        # The sca atoms go first, since they are among the starts of the refined ones.
        for file in sorted(DESIGNED.glob("*.json"), reverse=True):
            words = shlex.split(json.loads(file.read_text())["source"])
            command = [sys.executable, "-m", *words, "--out", file.name]
            subprocess.run(command, cwd=scratch, check=True, stdout=subprocess.DEVNULL)
            change = (qiscfa.load_atom(scratch / file.name) - qiscfa.load_atom(file)).abs().max()
            shutil.copy(scratch / file.name, file)
            print(f"{file.stem}: largest change {change:.1e}", flush=True)
