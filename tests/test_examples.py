"""Run every example in the README and the docs, and every notebook, at small sizes."""

import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import scipy.io
from matplotlib import pyplot

import qiscfa

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = r"\d+\.\d+"
SHORTENED = {
    "design": ["--starts", 20],
    "refine": ["--starts", 1, "--steps", 1, "--window", 5],
    "train": ["--steps", 1, "--crop", 32, "--batch-size", 1],
}


@pytest.fixture
def workplace(tmp_path, folder, monkeypatch):
    """The files that the examples name."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(folder, "photos")
    qiscfa.write_image(qiscfa.read_image(qiscfa.sample_images()[0])[:, :70, :80], "photos/a.png")
    Path("data/DIV2K_valid_HR").mkdir(parents=True)
    for number in range(801, 901):
        shutil.copy(folder / "0.png", f"data/DIV2K_valid_HR/{number:04}.png")
    random = np.random.default_rng(0)
    np.save("cube.npy", random.integers(256, size=(500, 16, 2), dtype=np.uint8))
    np.save("counts.npy", random.integers(200, size=(16, 16)))
    for part in ("part_1.mat", "part_2.mat"):
        scipy.io.savemat(part, {"OUTPUT": np.random.default_rng(1).random((16, 16, 30)) < 0.3})
    np.save("hot.npy", np.eye(16))
    random.integers(256, size=(2, 512, 64), dtype=np.uint8).tofile("spad.bin")
    random.integers(1024, size=(1080, 1920), dtype="<u2").tofile("frame.raw")
    curves = np.vstack([np.arange(380, 781), qiscfa.load_sensitivities().numpy()])
    np.savetxt("curves.csv", curves.T, delimiter=",")
    with_yellow = np.vstack([curves, curves[1:3].max(0)])
    np.savetxt("qe.csv", with_yellow.T, delimiter=",", header="nm,R,G,B,Y", comments="")


@pytest.fixture(scope="module")
def small_samples(tmp_path_factory):
    """Crops of the bundled photographs, for the commands that score those."""
    folder = tmp_path_factory.mktemp("samples")
    for path in qiscfa.sample_images():
        qiscfa.write_image(
            qiscfa.read_image(path)[:, 100:164, 150:214], folder / f"{path.stem}.png"
        )
    return qiscfa.find_images(folder)


def run_line(line, run, torchrun, request):
    program, *words = shlex.split(line, comments=True)
    if program == "qiscfa":
        if "shot.dng" in words:
            shutil.copy(request.getfixturevalue("data") / "raw/colorchart.dng", "shot.dng")
        result = run(*words, *SHORTENED.get(words[0], []))
        assert result.code == 0, f"{line}: {result.err}"
    elif program == "torchrun":
        torchrun(*words[words.index("-m") :], "--device", "cpu").check_returncode()
    elif program == "pdflatex":
        if shutil.which(program):  # Few machines have TeX, and the rest of the page needs none.
            subprocess.run(
                [program, "-halt-on-error", *words], stdin=subprocess.DEVNULL, check=True
            )
    elif program == "make":  # This suite is what `make test` runs; `make demo` is run line by line.
        recipe = re.search(rf"^{words[0]}:.*\n((?:\t.*\n)*)", (ROOT / "Makefile").read_text(), re.M)
        for command in re.findall(r"/(qiscfa .*)", recipe[1]):
            run_line(command, run, torchrun, request)
    else:
        pytest.fail(f"no test can run {line!r}")


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def check_printed_figures(code, printed):
    """A comment such as `print(score)  # 6.4 and 27.0 dB` gives the last lines that are printed."""
    if comment := re.search(r"print\(.*# (.*) dB$", code, re.M):
        stated = [float(figure) for figure in re.findall(NUMBER, comment[1])]
        lines = printed.splitlines()[-len(stated) :]
        assert [float(re.search(NUMBER, line)[0]) for line in lines] == pytest.approx(
            stated, abs=0.1
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, run, torchrun, request, capsys, tmp_path, monkeypatch, small_samples):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("qiscfa.jobs.evaluate.sample_images", lambda: small_samples)
    if not page.name.startswith("guide-"):  # A guide starts from an empty folder.
        request.getfixturevalue("workplace")
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            if saved := re.match(r"# (\w+\.py)\n", code):  # The reader is told to save this block.
                Path(saved[1]).write_text(code)
            shortened = code.replace("for step in range(100)", "for step in range(2)")
            exec(shortened, names)
            printed = capsys.readouterr().out
            if shortened == code:  # The two tests below run the long loops whole.
                check_printed_figures(code, printed)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                run_line(line, run, torchrun, request)
        elif language == "json":
            Path("example.json").write_text(code)
            qiscfa.load_atom("example.json")
        elif language == "toml":
            Path("sensor.toml").write_text(code)
        else:
            assert language == "text"
    linked = [page.parent / link for link in re.findall(r"\]\((?!https:)([^)#]+)", text)]
    scripts = [ROOT / name for name in re.findall(r"(?:benchmarks|scripts)/[\w/]+\.py", text)]
    assert [path for path in linked + scripts if not path.exists()] == []


def test_the_training_guide_gains_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    guide = ROOT / "docs/guide-training.md"
    exec("\n".join(python_blocks(guide)), {})
    before, after = map(float, re.findall(NUMBER, capsys.readouterr().out))
    stated = re.search(r"gains about (\d+) dB", guide.read_text("utf-8"))[1]
    assert round(after - before) == int(stated)


def test_the_readmes_example_learns_a_cfa_that_beats_bayer(data):
    names = {}
    exec(python_blocks(ROOT / "README.md")[0], names)
    cfas = {"bayer": "bayer", "learned": names["mosaic"].letters}
    cameras = {name: qiscfa.Camera.from_preset(cfa, "low-light") for name, cfa in cfas.items()}
    means = qiscfa.evaluate(cameras, data / "kodak", metrics=["cpsnr"]).means()
    assert means["learned"]["cpsnr"] > means["bayer"]["cpsnr"] + 0.1


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg")
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path, monkeypatch, capsys):
    """Each cell draws as many figures as it has stored, and prints if it has stored text."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QISCFA_QUICK", "1")
    matplotlib.use("agg")
    pyplot.close("all")
    cells, names, pictures = json.loads(path.read_text("utf-8"))["cells"], {}, 0
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec("".join(cell["source"]), names)
        figures = [pyplot.figure(number) for number in pyplot.get_fignums()]
        pyplot.close("all")
        assert len(figures) == sum("image/png" in out.get("data", {}) for out in cell["outputs"])
        assert all(axes.has_data() for figure in figures for axes in figure.axes)
        assert bool(capsys.readouterr().out) == any("text" in out for out in cell["outputs"])
        pictures += len(figures)
    assert pictures
