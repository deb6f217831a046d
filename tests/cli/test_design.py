import json
import shlex

import pytest

import qiscfa
from qiscfa.cli import design


@pytest.mark.parametrize(
    "command",
    [
        "design --size 3x3 --tv-max 0.15 --starts 8 --seed 3",
        "design --size 4x2 --method convex --select gamma-c",
        "design --size 2x2 --starts 4 --palette RGBW --preset low-light",
        "refine --size 2x2 --preset low-light --starts 2 --steps 5 --window 7 --demosaic wiener",
    ],
)
def test_an_atom_file_holds_the_command_that_remakes_it(run, tmp_path, command):
    result = run(*command.split(), "--out", tmp_path / "a.json", "--json")
    assert next(iter(result.json["beside"])) == "bayer"
    assert result.json["history"]
    assert qiscfa.read_image(tmp_path / "a.png").std() > 0.1
    source = json.loads((tmp_path / "a.json").read_text())["source"]
    assert "gamma_c" in run(*shlex.split(source)[1:], "--out", tmp_path / "b.json").out
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("design --size 1x2", "cannot carry two chromas"),
        ("design --size 2x2 --method convex", "in quadrature"),
        ("design --size 500x500", "from 1 to 12"),
        ("design --size four", "such as 4x4"),
        ("design --tv-max 0", "gray atom"),
        ("design --gamma-l 1.8", "gamma_l 1.8"),
        ("design --palette RGY", "cannot span color"),
        ("refine --size 4x4 --filters 2", "cannot span color"),
        ("refine --size 3x3 --cfa bayer", "does not tile"),
        ("refine", "--size"),
    ],
)
def test_impossible_requests_write_nothing(refusal, tmp_path, command, cause):
    assert cause in refusal(*command.split(), "--out", tmp_path / "a.json")
    assert not list(tmp_path.iterdir())


def test_ctrl_c_keeps_the_best_so_far(run, tmp_path, monkeypatch, feasible):
    def interrupted(items, total, label):
        yield from (next(items) for _ in range(5))
        raise KeyboardInterrupt

    monkeypatch.setitem(design.__globals__, "progress", interrupted)
    result = run("design", "--tv-max", 0.2, "--starts", 5000, "--out", tmp_path / "a.json")
    assert result.code == 130
    assert feasible(qiscfa.load_atom(tmp_path / "a.json"), 0.2)


def test_inspect_names_the_basis_and_draws(run, tmp_path):
    assert "published basis" in run("inspect", "hao", "--out", tmp_path / "hao.png").out
    assert qiscfa.read_image(tmp_path / "hao.png").std() > 0.1


def test_a_layout_picture_is_never_overwritten(refusal, tmp_path):
    qiscfa.write_image(qiscfa.load_atom("bayer"), tmp_path / "a.png")
    assert "is an input" in refusal(
        "refine", "--cfa", tmp_path / "a.png", "--out", tmp_path / "a.json"
    )
    assert "is an input" in refusal("inspect", tmp_path / "a.png", "--out", tmp_path / "a.png")
