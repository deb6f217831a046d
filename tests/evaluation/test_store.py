import hashlib
import json
import shutil
import zlib
from pathlib import Path

import pytest

import qiscfa
from qiscfa.evaluation import runner, store
from qiscfa.evaluation.results import Candidate
from qiscfa.jobs.run_record import RunRecord
from qiscfa.options.methods import MethodOptions

# What `qiscfa evaluate photos --cfa bayer --out run` wrote at commit e445177, for chelsea.png.
RELEASED = Path(__file__).parent / "released_run"


@pytest.fixture
def released(tmp_path, device):
    """That run, moved here: its names and stamps depend on the path of the images."""
    (tmp_path / "photos").mkdir()
    image = Path(shutil.copy(qiscfa.sample_images()[1], tmp_path / "photos")).resolve()
    header, entry = (json.loads((RELEASED / n).read_text()) for n in ("run.json", "chelsea.json"))
    header["settings"] |= {"folder": str(image.parent), "device": device.type}
    entry["stamp"][0] = zlib.crc32(json.dumps(header["settings"], sort_keys=True).encode())
    file = tmp_path / f"run/scores/{hashlib.blake2b(bytes(image), digest_size=10).hexdigest()}.json"
    file.parent.mkdir(parents=True)
    file.write_text(json.dumps(entry))
    (tmp_path / "run/run.json").write_text(json.dumps(header))
    return file, ["evaluate", image.parent, "--cfa", "bayer", "--out", tmp_path / "run", "--json"]


@pytest.fixture
def scored(monkeypatch):
    paths, score = [], runner.score_batch

    def recording(groups, batch, *rest):
        paths.extend(scene.path for scene in batch)
        return score(groups, batch, *rest)

    monkeypatch.setattr(runner, "score_batch", recording)
    return paths


def test_a_released_run_is_scored_again_once_and_keeps_its_files(run, released, scored):
    file, arguments = released
    before = file.read_bytes()
    first = run(*arguments)
    assert (first.code, len(scored), first.err.count("\n")) == (0, 1, 1)
    assert "scored differently" in first.err
    second = run(*arguments)
    assert (second.json, second.err, len(scored)) == (first.json, "", 1)
    assert file.read_bytes() == before


def test_the_default_camera_scores_as_it_did(run, released):
    file, arguments = released
    row, then = run(*arguments).json["results"][0], json.loads(file.read_text())["scores"]
    # Another seed moves the CPSNR by about 0.01 dB.
    assert {key: row[key] for key in ("cpsnr", "ssim")} == pytest.approx(
        then["bayer, wiener"], abs=3e-4
    )


def test_a_released_run_may_differ_in_its_tensors_but_not_its_settings(run, refusal, released):
    file, arguments = released
    header = file.parents[1] / "run.json"
    header.write_text(header.read_text().replace("b9e0cabc2843", "000000000000"))
    assert "gain is 2.0 there and 3.0 here" in refusal(*arguments, "--gain", 3)
    assert run(*arguments).code == 0


def test_an_interrupted_rescoring_never_falls_back_on_old_scores(
    run, folder, tmp_path, scored, monkeypatch
):
    arguments = ["evaluate", folder, "--cfa", "bayer", "--out", tmp_path / "o"]
    run(*arguments)
    monkeypatch.setattr(store, "SCORING_REVISION", store.SCORING_REVISION + 1)
    (folder / "0.png").rename(folder / "0.later")
    assert "scored differently" in run(*arguments).err
    (folder / "0.later").rename(folder / "0.png")
    scored.clear()
    run(*arguments)
    assert scored == [folder / "0.png"]
    assert len(list(tmp_path.glob("o/scores/*.json"))) == 10


def test_a_released_run_takes_one_more_cfa(run, released):
    _, arguments = released
    arguments[arguments.index("bayer")] = "cmy"
    assert [row["cfa"] for row in run(*arguments).json["results"]] == ["bayer", "cmy"]


def test_a_run_resumes_though_its_expected_saturation_was_another(tmp_path):
    def opened(lux, saturated):
        record = RunRecord(tmp_path)
        record.check_settings({"lux": lux, "saturated": saturated})
        return record.open_store(tmp_path, [bayer], (), MethodOptions(), ())

    image, bayer = qiscfa.sample_images()[0], Candidate("bayer", "wiener", qiscfa.Camera("bayer"))
    scores, first = {bayer.label: {"cpsnr": {"cpsnr": 30.0}}}, opened(1.0, 0.28)
    assert first.load(image) == {}
    first.save(image, scores)
    assert opened(1.0, 0.96).load(image) == scores
    with pytest.raises(qiscfa.InputError, match=r"lux is 1\.0 there"):
        opened(2.0, 0.28)
