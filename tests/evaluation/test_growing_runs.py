import collections
import json
import os
import shutil
import subprocess
import sys
import warnings

import pytest
import torch

import qiscfa
from qiscfa.evaluation import runner, store
from qiscfa.evaluation.fingerprints import fingerprints
from qiscfa.files.overwrite_guard import write_recorded
from qiscfa.jobs import evaluate_outputs

MINE = """
import torch

STRENGTH = 1.0
CALLS = []

def spread(raw):
    return raw.expand(-1, 3, -1, -1) * STRENGTH

class Mine(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gain, self.offset = torch.nn.Parameter(torch.tensor(0.9)), 0.01

    def forward(self, raw):
        CALLS.append(raw.shape)
        if raw.shape[-1] in {-1, "never", "nor this"}:
            raise KeyError("odd width")
        return self.gain * spread(raw) + self.offset

def mae(images, targets):
    assert images.shape[-1] != -2, "odd crop"
    return (images - targets).abs().mean((1, 2, 3))
"""


@pytest.fixture(autouse=True)
def without_figures(monkeypatch, tmp_path):
    """Drawing would take most of these tests' time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))  # Importing mine.py adds its folder.
    write = evaluate_outputs.write_results

    def results_alone(out, *rest):
        for name in ("results.json", "results.csv"):
            write(tmp_path / name, *rest)
            write_recorded(out / name, (tmp_path / name).read_bytes())

    monkeypatch.setattr("qiscfa.jobs.evaluate.write_results", results_alone)


@pytest.fixture
def scored(monkeypatch):
    """How often each image was scored, by camera and metric."""
    counts, score = collections.Counter(), runner.score_batch

    def counting(groups, batch, config, device):
        scores = score(groups, batch, config, device)
        names = [name for group in groups for name in group]
        counts.update((s.path.name, n, m) for s in batch for n in names for m in config.metrics)
        return scores

    monkeypatch.setattr(runner, "score_batch", counting)
    return counts


@pytest.fixture
def grow(folder):
    def step(cfa=None, out="run", **flags):
        with warnings.catch_warnings(record=True, action="always") as notes:
            summary = qiscfa.compare_cfas(folder, cfa, out=out, device="cpu", **flags)
        return summary | {"notes": " ".join(str(note.message) for note in notes)}

    return step


def rows(summary):
    return [(row["cfa"], row["demosaic"]) for row in summary["results"]]


def assert_same_results(one, other):
    for name in ("results.json", "results.csv"):
        assert (one / name).read_text() == (other / name).read_text()


def test_a_run_grown_in_three_steps_equals_one_made_at_once(grow, folder, tmp_path, scored):
    (tmp_path / "mine.py").write_text(MINE)
    atom = qiscfa.load_atom("cmy")
    for name in ("2.png", "4.png"):
        (folder / name).unlink()
    (folder / "3.png").rename(folder / "3.later")
    grow(["bayer", {"ours": atom}], sweep_gain=(0.5,), window=7)
    (folder / "3.later").rename(folder / "3.png")
    grow("RG/BW", demosaic="mine.py:Mine", metric=["mse", "patch-psnr"], sweep_gain=(4,))
    grow(demosaic="mine.py:Mine", metric="mine.py:mae", sweep_crosstalk=(0,), misalignment=0.1)
    in_steps = dict(scored)
    scored.clear()
    grow(
        ["bayer", {"ours": atom}, "RG/BW"],
        "whole",
        demosaic=["wiener", "mine.py:Mine"],
        window=7,
        metric=["mse", "patch-psnr", "mine.py:mae"],
        sweep_gain=(0.5, 4),
        sweep_crosstalk=(0,),
        misalignment=0.1,
    )
    assert_same_results(tmp_path / "run", tmp_path / "whole")
    # 3 images; 24 cameras with 5 metrics, and 4 misaligned copies of each with 2.
    assert len(in_steps) == 3 * 24 * (5 + 4 * 2)
    assert in_steps == dict.fromkeys(scored, 1)


def test_light_levels_grow_under_a_datasheet(grow, tmp_path, scored):
    grow("bayer", datasheet="jot")
    grow("cmy", datasheet="jot", sweep_lux=(10,), quality=25, baseline="cmy")
    grow(datasheet="jot", sweep_lux=(0.5,))
    assert set(scored.values()) == {1}
    grow(["bayer", "cmy"], "all", datasheet="jot", sweep_lux=(0.5, 10), quality=25, baseline="cmy")
    assert_same_results(tmp_path / "run", tmp_path / "all")


def test_what_cannot_be_made_again_is_left_out_and_returns_unscored(grow, tmp_path, scored):
    (tmp_path / "mine.py").write_text(MINE)
    qiscfa.save_atom(qiscfa.load_atom("cmy"), "a.json")
    own = {"demosaic": ["wiener", "mine.py:Mine"], "metric": "mine.py:mae"}
    whole = grow(["bayer", "a=a.json"], **own)
    shutil.move("a.json", "b.json")
    fewer = grow()
    assert rows(fewer) == [("bayer", "wiener")]
    assert "the CFA a, the method Mine, the metric mae" in fewer["notes"]
    assert grow("a=b.json", **own) == whole
    assert set(scored.values()) == {1}


@pytest.mark.parametrize(
    ("edit", "flags", "words"),
    [
        (("", ""), {"seed": 1}, "seed is 0 there and 1 here"),
        (("", ""), {"cfa": "bayer=cmy"}, "the atom of the CFA bayer changed"),
        (("", ""), {"window": 7}, "`window` of the method wiener is the default there and 7 here"),
        (("0.9", "0.8"), {}, "the weights and code of the method Mine changed"),
        (("0.01", "0.02"), {}, "the code of the method Mine changed"),
        (("1.0", "1.5"), {}, "the code of the method Mine changed"),
        (("abs()", "square()"), {}, "the code of the metric mae changed"),
    ],
)
def test_a_conflict_is_named_and_changes_nothing(grow, tmp_path, edit, flags, words):
    own = {"cfa": "bayer", "demosaic": ["wiener", "mine.py:Mine"], "metric": "mine.py:mae"}
    (tmp_path / "mine.py").write_text(MINE)
    grow(**own)
    before = {path: path.read_bytes() for path in tmp_path.glob("run/**/*.*") if path.is_file()}
    (tmp_path / "mine.py").write_text(MINE.replace(*edit))
    with pytest.raises(qiscfa.InputError, match=words):
        grow(**own | flags)
    assert {p: p.read_bytes() for p in tmp_path.glob("run/**/*.*") if p.is_file()} == before


def test_a_module_that_was_trained_further_joins_under_a_new_label(grow):
    module = torch.nn.Sequential(torch.nn.Conv2d(1, 3, 1), torch.nn.BatchNorm2d(3))
    assert grow("bayer", demosaic={"net": module}) == grow(demosaic={"net": module})
    torch.nn.init.ones_(module[0].bias)
    with pytest.raises(qiscfa.InputError, match="weights of the method net changed; give it"):
        grow(demosaic={"net": module})
    assert rows(grow(demosaic={"later": module})) == [("bayer", "later")]


def test_a_changed_atom_joins_under_a_new_label(grow):
    for name, cfa in (("cmy", "a.json"), ("condat", "v2=a.json")):
        qiscfa.save_atom(qiscfa.load_atom(name), "a.json")
        summary = grow(cfa)
    assert rows(summary) == [("v2", "wiener")]


def test_another_prior_is_a_conflict(grow, folder):
    grow("bayer", prior=folder)
    assert rows(grow("cmy")) == [("bayer", "wiener"), ("cmy", "wiener")]
    (folder / "0.png").unlink()
    with pytest.raises(qiscfa.InputError, match="the weights of the method wiener changed"):
        grow()


def test_a_fingerprint_covers_layers_and_hooks():
    def network(activation, hook=None):
        module = torch.nn.Sequential(activation)
        if hook:
            module.register_forward_hook(hook)
        return fingerprints(module)["code"]

    codes = [network(torch.nn.LeakyReLU(slope)) for slope in (0.1, 0.1, 0.2)]
    codes += [network(torch.nn.LeakyReLU(0.1), lambda *given: given[2] * 2) for _ in range(2)]
    assert [codes.index(code) for code in codes] == [0, 0, 2, 3, 3]


def test_a_fingerprint_is_the_same_in_another_process_and_after_use(tmp_path):
    show = "\nfrom qiscfa.evaluation.fingerprints import fingerprints\nprint(fingerprints(Mine()))"
    (tmp_path / "moved.py").write_text("# A comment.\n" + MINE + show)
    environment = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": qiscfa.__path__[0] + "/.."}
    printed = subprocess.check_output([sys.executable, "moved.py"], env=environment, text=True)
    names = {"__name__": "mine"}
    exec(MINE, names)
    module = names["Mine"]().eval()
    module(torch.ones(1, 1, 4, 4))
    assert printed.strip() == str(fingerprints(module))


@pytest.mark.parametrize(
    ("edit", "words", "kept"),
    [
        (
            ("{-1,", "{53,"),
            ("the method failed", "KeyError: 'odd width'", "line 18, in forward"),
            0,
        ),
        (("!= -2", "!= 33"), ("the metric mae failed", "odd crop", "line 22, in mae"), 1),
    ],
)
def test_an_error_in_a_users_code_is_placed_and_loses_no_score(
    grow, refusal, folder, tmp_path, scored, device, edit, words, kept
):
    flags = ["evaluate", folder, "--cfa", "bayer", "--demosaic", "mine.py:Mine", "--out", "run"]
    flags += ["--demosaic", "wiener", "--metric", "mine.py:mae", "--batch-size", 1]
    (tmp_path / "mine.py").write_text(MINE.replace(*edit))
    line = refusal(*flags)
    assert all(part in line for part in (*words, "3.png", "'bayer, Mine'", "mine.py"))
    assert scored["3.png", "bayer, wiener", "cpsnr"] == 1
    assert scored["3.png", "bayer, Mine", "cpsnr"] == kept

    (tmp_path / "mine.py").write_text(MINE)
    own = {"demosaic": ["mine.py:Mine", "wiener"], "metric": "mine.py:mae", "batch_size": 1}
    mended = qiscfa.compare_cfas(folder, "bayer", out="run", device=device, **own)
    assert {n for key, n in scored.items() if key[1:] == ("bayer, wiener", "cpsnr")} == {1}
    assert mended == qiscfa.compare_cfas(folder, "bayer", device=device, **own)


def test_python_gets_the_cause_and_the_one_image_of_a_batch(grow, folder):
    qiscfa.write_image(torch.zeros(3, 48, 64), folder / "1.png")

    def picky(raw):
        return raw.expand(-1, 3, -1, -1) * (1 / raw.amax((1, 2, 3)).min().item())

    with pytest.raises(qiscfa.InputError, match=r"on \S+1\.png with .* in picky") as caught:
        grow("bayer", demosaic=picky)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("command", "place"),
    [
        ("evaluate in --color-correction chart", "the color chart"),
        ("chart", "the color chart"),
        ("simulate in/0.png", "in/0.png with the camera 'bayer, bad'"),
        ("refine", "the crops of the search"),
    ],
)
@pytest.mark.usefixtures("folder")
def test_an_error_outside_the_scoring_is_placed_too(run, tmp_path, command, place):
    (tmp_path / "mine.py").write_text("def bad(raw):\n    return {}[raw.ndim]")
    result = run(*command.split(), "--cfa", "bayer", "--demosaic", "mine.py:bad")
    assert result.code == 2
    assert f"method bad failed on {place}: KeyError: 4 (" in result.err
    assert result.err.endswith("mine.py, line 2, in bad)\n")


@pytest.mark.parametrize("name", ["results.csv", "results.json"])
def test_edited_results_are_kept(grow, tmp_path, name):
    grow("bayer")
    file = tmp_path / "run" / name
    file.write_bytes(edited := file.read_bytes().replace(b"bayer", b"Bayer"))
    with pytest.raises(qiscfa.InputError, match=f"will not replace run/{name}"):
        grow("cmy")
    assert file.read_bytes() == edited
    file.rename("mine")
    assert len(rows(grow("cmy"))) == 2


def test_an_edited_table_is_kept_in_a_folder_without_checksums(grow, tmp_path):
    grow("bayer")
    shutil.rmtree("run/.checksums")
    grow()
    shutil.rmtree("run/.checksums")
    with (tmp_path / "run/results.csv").open("a") as file:
        file.write("mean,,,31\n")
    with pytest.raises(qiscfa.InputError, match="will not replace"):
        grow()


def test_two_commands_at_once_both_add_to_the_run(grow, scored, monkeypatch):
    score = runner.score_batch

    def overtaken(*arguments):
        monkeypatch.setattr(runner, "score_batch", score)
        grow("cmy")
        return score(*arguments)

    monkeypatch.setattr(runner, "score_batch", overtaken)
    grow("bayer")
    assert rows(grow()) == [("cmy", "wiener"), ("bayer", "wiener")]
    assert set(scored.values()) == {1}


def test_a_later_revision_is_refused_and_a_lost_record_costs_no_score(grow, tmp_path, scored):
    before, file = grow("bayer"), tmp_path / "run/run.json"
    header = json.loads(file.read_text())
    file.write_text(json.dumps(header | {"scoring": store.SCORING_REVISION + 1}))
    with pytest.raises(qiscfa.InputError, match="upgrade qiscfa"):
        grow("bayer")
    file.write_text(json.dumps(header | {"contents": []}))
    with pytest.raises(qiscfa.InputError, match="is damaged"):
        grow("bayer")
    file.unlink()
    assert grow("bayer") == before
    assert set(scored.values()) == {1}
