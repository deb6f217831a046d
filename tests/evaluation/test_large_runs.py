import csv
import errno
import json
import shutil
import subprocess
import sys
import time
from html.parser import HTMLParser
from pathlib import Path

import pytest
import torch
from scipy import stats

import qiscfa
from qiscfa import Camera
from qiscfa.evaluation import runner
from qiscfa.jobs.reconstruct import develop_in_tiles
from qiscfa.runtime import tiles

CFAS = ["--cfa", "bayer", "--cfa", "condat"]


def test_a_killed_run_resumes_to_the_same_results(run, folder, tmp_path, device, monkeypatch):
    for copy in range(7):
        shutil.copytree(folder, tmp_path / f"many/{copy}")
    arguments = [
        "evaluate",
        tmp_path / "many",
        *CFAS,
        "--demosaic",
        "admm",
        "--iterations",
        "12",
        "--batch-size",
        "1",
        "--out",
    ]
    command = [
        sys.executable,
        "-m",
        "qiscfa",
        *arguments,
        tmp_path / "killed",
        "--device",
        str(device),
    ]
    with subprocess.Popen(command) as process:
        while process.poll() is None and len(list(tmp_path.glob("killed/scores/[!.]*"))) < 3:
            time.sleep(0.01)
        process.kill()
    done, scored, score = len(list(tmp_path.glob("killed/scores/[!.]*"))), [], runner.score_batch
    monkeypatch.setattr(runner, "score_batch", lambda *given: scored.append(1) or score(*given))
    run(*arguments, tmp_path / "killed")
    assert 0 < len(scored) == 35 - done
    run(*arguments, tmp_path / "whole")
    for name in ("results.json", "results.csv", "report.html"):
        assert (tmp_path / "killed" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_other_settings_are_refused_and_a_changed_image_is_scored_again(
    run, refusal, folder, tmp_path
):
    qiscfa.save_atom(qiscfa.load_atom("bayer"), tmp_path / "a.json")
    arguments = [
        "evaluate",
        folder,
        "--cfa",
        tmp_path / "a.json",
        "--out",
        tmp_path / "o",
        "--json",
    ]
    before = run(*arguments).json["results"]
    assert "gain is 2.0 there and 3.0 here" in refusal(*arguments, "--gain", 3)
    shutil.copy(folder / "0.png", folder / "1.png")
    assert run(*arguments).json["results"] != before
    qiscfa.save_atom(qiscfa.load_atom("cmy"), tmp_path / "a.json")
    assert "other settings" in refusal(*arguments)


def test_a_full_disk_keeps_earlier_results(run, refusal, folder, tmp_path, monkeypatch):
    arguments, write = ["evaluate", folder, *CFAS, "--out", tmp_path / "o"], Path.write_bytes
    run(*arguments)
    before = {path: path.read_bytes() for path in tmp_path.glob("o/**/*.*") if path.is_file()}

    def full(path, content):
        write(path, content[:10])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert "No space left" in refusal(*arguments)
    assert {
        path: path.read_bytes() for path in tmp_path.glob("o/**/*.*") if path.is_file()
    } == before


def test_the_files_agree_and_names_stay_text(run, folder, tmp_path):
    hostile = '=1+<b id="x">&$_$'
    (folder / "0.png").rename(folder / f"{hostile}.png")
    qiscfa.save_atom(qiscfa.load_atom("cmy"), tmp_path / f"{hostile}.json")
    sweeps = ["--sweep-gain", "0.1,1", "--sweep-crosstalk", "0,2", "--gain", "auto"]
    run(
        "evaluate",
        folder,
        "--cfa",
        tmp_path / f"{hostile}.json",
        "--baseline",
        "bayer",
        *sweeps,
        "--out",
        tmp_path / "o",
    )
    results = json.loads((tmp_path / "o/results.json").read_text())
    with (tmp_path / "o/results.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if not row["sweep"]]
    assert rows[-1]["image"] == f"'{hostile}.png"
    ours, base = ([float(row["cpsnr"]) for row in rows[start::2]] for start in (0, 1))
    assert results["differences"][0]["interval"] == pytest.approx(
        stats.ttest_rel(ours, base).confidence_interval()
    )
    swept = {(row["sweep"], row["value"]): row["cpsnr"] for row in results["sweeps"]}
    assert swept["gain", 1] > swept["gain", 0.1] + 3
    assert swept["crosstalk", 0] > swept["crosstalk", 2]

    tags, text, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), text.append
    parser.feed((tmp_path / "o/report.html").read_text())
    assert "b" not in dict(tags)
    assert any(hostile in part for part in text)
    assert {dict(a)["src"][:5] for name, a in tags if name == "img"} == {"data:"}


def test_batches_shrink_when_memory_runs_out(folder, device):
    class Cramped(torch.nn.Module):
        def forward(self, image):
            if len(image) > 1:
                raise torch.OutOfMemoryError
            return image

    cramped, plain = (
        qiscfa.evaluate(
            {"a": Camera.from_preset("bayer", color_correction=c)},
            folder,
            batch_size=size,
            device=device,
        )
        for c, size in ((Cramped(), 4), (None, 1))
    )
    assert cramped == plain


def test_tiles_give_what_the_whole_image_gives(device, monkeypatch):
    camera, paths = Camera("xtrans", crosstalk=0.2, blur=3), qiscfa.sample_images()[1:2]
    raw = camera.expose(qiscfa.read_image(paths[0])[None])
    options = {"metrics": ["cpsnr", "ciede2000"], "device": device}
    whole = qiscfa.evaluate({"a": camera}, paths, **options).means()["a"]
    monkeypatch.setattr(tiles, "MAX_UNTILED", 1000)
    monkeypatch.setattr(tiles, "SIDE", 101)
    assert qiscfa.evaluate({"a": camera}, paths, **options).means()["a"] == pytest.approx(
        whole, rel=1e-5
    )
    torch.testing.assert_close(develop_in_tiles(camera, raw[0]), camera.develop(raw)[0])


def test_an_earlier_runs_plots_are_not_photographs(run, folder):
    run("evaluate", folder, "--cfa", "bayer", "--sweep-gain", "1,2", "--out", folder / "run")
    assert (folder / "run/sweep-gain.png").exists()
    assert len(qiscfa.find_images(folder)) == 5
