"""No command replaces a file that the user did not name and qiscfa did not write."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import qiscfa
from qiscfa.files.overwrite_guard import check_overwritable, marked_output
from qiscfa.jobs.chart import figure_files
from qiscfa.jobs.design import check_atom_file
from qiscfa.jobs.evaluate_outputs import check_destination

SIMULATE = "simulate in/0.png --cfa bayer --frames 100 --cube --out o"
EVALUATE = "evaluate in/0.png --cfa bayer --sweep-gain 1 --out o"
TRAIN = "train in --learn-cfa --steps 1 --out o"
RECONSTRUCT = "reconstruct counts.npy --cfa rggb --frames 200"


@pytest.fixture(autouse=True)
def _beside_the_inputs(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    np.save("counts.npy", np.full((8, 12), 100, np.uint16))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def plot(path, width=640, height=480):
    Path(path).parent.mkdir(exist_ok=True)
    Figure(figsize=(width / 100, height / 100), dpi=100).savefig(path)


def put_foreign(path):
    """A valid file of its kind, where that matters."""
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".png":
        plot(path)
    elif path.suffix == ".npy":
        np.save(path, np.zeros((100, 48, 8), np.uint8))
    elif path.suffix == ".json":
        qiscfa.save_atom(qiscfa.load_atom("cmy"), path, source="by hand")
    else:
        path.write_text("image,score\nmine,1\n")


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("design --out x.json", "x.png"),
        ("refine --cfa bayer --out x.json", "x.png"),
        ("design", "out/design.json out/design.png"),
        ("refine --cfa bayer", "out/refined.json out/refined.png"),
        ("inspect bayer --out o", "o/atom.png"),
        ("chart --out o", "o/chart.png o/tradeoff.png o/exposure.png"),
        (SIMULATE, "o/comparison.png o/bayer-cube.npy o/bayer-cube.json o/bayer-frame.png"),
        (SIMULATE, "o/bayer-mosaic.png o/bayer-wiener-reconstruction.png"),
        (EVALUATE, "o/report.html o/results.json o/results.csv o/sweep-gain.png o/run.json"),
        (TRAIN, "o/network.safetensors o/atom.json"),
        (RECONSTRUCT, "out/reconstruction.png"),
    ],
)
def test_anothers_file_stops_the_command_before_it_writes(refusal, command, names):
    for path in map(Path, names.split()):
        put_foreign(path)
        before = contents()
        assert str(path) in refusal(*command.split())
        assert contents() == before
        path.unlink()


@pytest.mark.parametrize("command", [SIMULATE, EVALUATE, RECONSTRUCT, "inspect bayer --out o"])
def test_a_rerun_replaces_its_own_files(run, command):
    first, second = run(*command.split()), run(*command.split())
    assert (first.code, second.code, second.err) == (0, 0, "")


def test_an_edited_or_named_picture_is_the_users():
    path = Path("x.png")
    with marked_output(path) as file:
        plot(file, 1320, 370)
    with Image.open(path) as picture:
        picture.verify()  # Each chunk's checksum.
    check_overwritable(path)
    path.write_bytes(path.read_bytes().replace(b"matplotlib.org", b"matplotlib.net"))
    with pytest.raises(qiscfa.InputError, match="changed since"):
        check_atom_file(Path("x.json"), named=True)
    with marked_output(path, named=True) as file:
        plot(file)
    with pytest.raises(qiscfa.InputError, match="did not write"):
        check_overwritable(path)


def test_the_first_releases_figures_are_recognized():
    sizes = {"x": (1320, 370), "chart": (1050, 580), "tradeoff": (700, 440)}
    for name, size in (sizes | {"exposure": (1050, 380), "sweep-gain": (800, 400)}).items():
        plot(f"{name}.png", *size)
    check_atom_file(Path("x.json"), named=True)
    assert len(figure_files(Path(), None, ["chart", "tradeoff", "exposure"])) == 3
    with pytest.raises(qiscfa.InputError, match="sweep-gain"):  # A common size, and no run.
        check_destination(Path(), ["gain"], [])
    shutil.copy(Path(__file__).parents[1] / "evaluation/released_run/run.json", ".")
    check_destination(Path(), ["gain"], [])


def test_the_first_releases_simulation_is_recognized(run):
    plot("o/comparison.png", 1330, 255)
    for ending in ("mosaic", "frame", "wiener-reconstruction"):
        Image.new("RGB", (64, 48)).save(f"o/bayer-{ending}.png")
    np.save("o/bayer-cube.npy", np.zeros((10, 48, 8), np.uint8))
    assert run(*SIMULATE.split()).code == 0
    assert np.load("o/bayer-cube.npy").shape == (100, 48, 8)


def test_an_input_is_never_an_output(refusal):
    with marked_output(Path("o/bayer-mosaic.png")) as file:
        shutil.copy("in/0.png", file)
    qiscfa.save_atom(qiscfa.load_atom("cmy"), "o/atom.json", source="qiscfa train")
    np.savetxt("kernel.csv", np.full((3, 3), 1 / 9), delimiter=",")
    before = contents()
    for command in (
        "simulate o/bayer-mosaic.png --cfa bayer --out o",
        "simulate in/0.png --cfa bayer --out in/../in/0.png",
        "evaluate in --cfa o/atom.json --out o/atom.json",
        "evaluate in --crosstalk kernel.csv --out kernel.csv",
        f"{TRAIN} --cfa o/atom.json",
    ):
        assert "it is an input" in refusal(*command.split())
    assert contents() == before


def test_an_output_named_like_a_file_is_that_file_alone(run):
    Path("r.json").write_text("named, and so replaced")
    before = contents()
    summary = run(*EVALUATE.split()[:-1], "r.json", "--json").json
    for name in ("r.HTML", "r.csv"):
        assert f"Wrote {name}." in run(*EVALUATE.split()[:-1], name).out
    assert run("simulate", "in/0.png", "--cfa", "bayer", "--out", "s.svg").code == 0
    assert {path.name for path in contents().keys() - before.keys()} == {"r.HTML", "r.csv", "s.svg"}
    assert json.loads(Path("r.json").read_text())["results"] == summary["results"]
    assert Path("r.HTML").read_text().startswith("<!doctype html>")
    assert Path("r.csv").read_text("utf-8-sig").startswith("image,cfa")
    assert figure_files(Path("c.pdf"), None, ["chart"]) == {"chart": Path("c.pdf")}


def test_a_folder_that_exists_stays_a_folder_and_a_new_one_has_no_files_ending(run, refusal):
    Path("report.html").mkdir()
    assert run("evaluate", "in/0.png", "--cfa", "bayer", "--out", "report.html").code == 0
    assert Path("report.html/results.csv").is_file()
    check_destination(Path("gain0.5"), [], [])
    for command in ("evaluate in --out r.eps", "chart --out c.csv", "train in --out n.safetensors"):
        assert "named like a file" in refusal(*command.split())
