import subprocess
import sys

import pytest

import qiscfa


def test_list(run):
    assert "kodak-rgbw" in run("list").out
    assert [cfa["name"] for cfa in run("list", "--json").json["cfas"]] == list(qiscfa.list_atoms())


def test_evaluate_scores_every_pair_as_the_library_does(run, folder, device):
    result = run(
        "evaluate",
        folder,
        "--cfa",
        "bayer",
        "--cfa",
        "RG/BW",
        "--demosaic",
        "wiener",
        "--demosaic",
        "frequency",
        "--gain",
        1,
        "--json",
    )
    rows = {(row["cfa"], row["demosaic"]): row for row in result.json["results"]}
    camera = qiscfa.Camera.from_preset("RG/BW", sensor=qiscfa.QuantaSensor(1.0))
    expected = qiscfa.evaluate({"a": camera}, folder, device=device).means()["a"]
    assert (result.code, len(rows), result.json["settings"]["gain"]) == (0, 4, 1)
    assert rows["RG/BW", "wiener"] == {
        "cfa": "RG/BW",
        "demosaic": "wiener",
        "images": 5,
        **expected,
    }


def test_a_damaged_image_is_named_and_the_others_are_scored(run, folder):
    (folder / "1.png").write_bytes((folder / "1.png").read_bytes()[:300])
    result = run("evaluate", folder, "--cfa", "bayer", "--json")
    assert (result.code, result.json["results"][0]["images"]) == (1, 4)
    assert "1.png is damaged" in result.err


def test_simulate_writes_each_stage(run, folder, tmp_path):
    result = run("simulate", folder / "3.png", "--cfa", "2pfc", "--out", tmp_path / "o", "--json")
    (entry,) = result.json["results"]
    pictures = {kind: qiscfa.read_image(path) for kind, path in entry["files"].items()}
    assert pictures["frame"].unique().tolist() == [0, 1]
    assert pictures["mosaic"].shape == (3, 41, 53)
    target = qiscfa.Optics(3)(qiscfa.read_image(folder / "3.png")[None])
    assert qiscfa.cpsnr(pictures["reconstruction"][None], target) == pytest.approx(
        entry["cpsnr"], abs=0.2
    )
    assert qiscfa.read_image(result.json["sheet"]).shape[2] > 1000


@pytest.mark.parametrize("command", ["evaluate", "simulate", "chart"])
def test_the_reported_gain_repeats_a_run_at_gain_auto(run, folder, tmp_path, command):
    inputs = {"evaluate": [folder], "simulate": [folder / "0.png", "--out", tmp_path / "o"]}
    flags = [command, *inputs.get(command, []), "--cfa", "cmy", "--gain"]
    (chosen,) = run(*flags, "auto", "--json").json["results"]
    gain = chosen.pop("gain")
    assert run(*flags, gain, "--json").json["results"] == [chosen]
    assert str(gain) in run(*flags, "auto").out.split()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--cfa", "bayr"], "did you mean 'bayer'"),
        (["--gain", "-2"], "gain must be"),
        (["--frames", "0"], "frames must be"),
        (["--crosstalk", "0.1,1,0.1"], "leakage must lie in [0, 1)"),
        (["--crosstalk", "0.1,0.2"], "R,G,B"),
        (["--window", "8"], "must be odd"),
        (["--device", "cuda:99"], "not available"),
        (["--preset", "dark"], "unknown preset"),
    ],
)
def test_bad_flags(refusal, flags, cause):
    assert cause in refusal("evaluate", *flags)


def test_an_empty_folder(refusal, tmp_path):
    assert "holds no images" in refusal("evaluate", tmp_path)


def test_help_does_not_import_torch():
    command = [sys.executable, "-X", "importtime", "-m", "qiscfa", "evaluate", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--landscape" in result.stdout
    assert "torch" not in result.stderr


def test_unsupported_pairs_are_passed_over_with_a_note(run, refusal, folder):
    flags = ["--cfa", "condat", "--demosaic", "menon", "--median"]
    result = run("evaluate", folder, "--cfa", "bayer", *flags, "--metric", "zipper-edge", "--json")
    (row,) = result.json["results"]
    assert (result.code, row["cfa"]) == (0, "bayer")
    assert 0 < row["zipper_edge"] < 100
    assert "note: menon cannot reconstruct condat" in result.err
    assert "rggb" in refusal("evaluate", folder, *flags)


def test_a_slanted_edge_is_sharper_by_menon_than_by_bilinear(run, tmp_path):
    methods = ["--demosaic", "bilinear", "--demosaic", "menon", "--preset", "ideal"]
    result = run(
        "simulate",
        "--target",
        "slanted-edge",
        "--cfa",
        "bayer",
        *methods,
        "--out",
        tmp_path,
        "--json",
    )
    soft, sharp = (row["mtf50"] for row in result.json["results"])
    assert 0.2 < soft < sharp < 0.7
