import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile

import qiscfa
from qiscfa.errors import InputError, InputWarning, naming_flags, warn_input


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("give --preset or --f-number, not both", "give `preset` or `f_number`, not both"),
        ("a leakage; give --crosstalk R,G,B", "a leakage; give `crosstalk=(R, G, B)`"),
        ("use --cfa mono, or --gain auto.", 'use `cfa="mono"`, or `gain="auto"`.'),
        ("--white-level 1e+06 contradicts it", "`white_level=1e+06` contradicts it"),
        ("--sweep-crosstalk 2.5 takes", "`sweep_crosstalk=2.5` takes"),
        ("(--axes hwt --packed-axis w)", '(`axes="hwt"` `packed_axis="w"`)'),
        ("give --bit-order big or little", 'give `bit_order="big"` or `bit_order="little"`'),
        ("give --shape ROWSxCOLUMNS, or", 'give `shape="ROWSxCOLUMNS"`, or'),
        ("give --packed or --unpacked", "give `packed=True` or `packed=False`"),
        ("give --variable with one of a, b", "give `variable` with one of a, b"),
        ("a frame's --bits, or the sensor's", "a frame's `bits`, or the sensor's"),
        ("--gain takes a number, got '--bits'", "`gain` takes a number, got '--bits'"),
        ("see a/b.npy; --frames is for counts", "see a/b.npy; `frames` is for counts"),
    ],
)
def test_python_reads_keywords_where_a_command_reads_flags(written, read):
    assert str(InputError(written)) == str(InputError(read)) == read
    assert str(pickle.loads(pickle.dumps(InputError(written)))) == read
    with pytest.warns(InputWarning) as notes:
        warn_input(written)
    assert str(notes[0].message) == read
    with naming_flags(), ThreadPoolExecutor(1) as worker:
        assert str(worker.submit(InputError, written).result()) == written


@pytest.mark.parametrize(
    "name", ["a--b.png", "--x.png", "--gain.png", "in/--gain", "run --gain 2.png", "a/b --gain c"]
)
def test_a_files_name_is_never_reworded(name):
    with pytest.raises(InputError) as refusal:
        qiscfa.read_image(name)
    assert name in str(refusal.value)


def test_the_advice_works_for_both_callers(tmp_path, refusal):
    path = tmp_path / "counts.npy"
    np.save(path, np.full((8, 12), 2000, np.uint16))
    assert "state the right --frames" in refusal("reconstruct", path, "--cfa", "rggb")
    with pytest.raises(InputError, match=r"state the right `frames`, .* `white_level`"):
        qiscfa.reconstruct(path, "rggb")
    assert qiscfa.reconstruct(path, "rggb", frames=4000).shape == (3, 8, 12)


def test_evaluate_is_not_told_to_give_a_keyword_that_it_lacks(tmp_path):
    np.save(tmp_path / "scene.npy", np.full((24, 32, 31), 0.5))
    with pytest.raises(InputError, match=r"Camera\.from_datasheet"):
        qiscfa.evaluate({"bayer": qiscfa.Camera.from_preset("bayer")}, tmp_path)


def test_stored_results_do_not_depend_on_the_caller(folder, tmp_path):
    tifffile.imwrite(folder / "bright.tif", np.full((48, 64), 900, np.float32))
    qiscfa.compare_cfas(folder, ["bayer"], demosaic="bilinear", out=tmp_path / "results.json")
    assert "--white-level" in json.dumps(json.loads((tmp_path / "results.json").read_text()))


def test_a_stages_check_names_the_flag_that_was_typed(refusal):
    assert "--read-noise must be" in refusal("inspect", "bayer", "--read-noise=-1")
    with pytest.raises(qiscfa.InputError, match=r"^read_noise must be"):
        qiscfa.Camera.from_preset("bayer", read_noise=-1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qiscfa.train_network(qiscfa.sample_images()), "folder takes one path"),
        (lambda: qiscfa.refine_cfa("bayer", out=3), "out takes one path"),
        (lambda: qiscfa.Camera.from_preset("bayer", "ideal", pattern_seed=1), "has no effect"),
    ],
)
def test_an_argument_that_cannot_be_honored_is_refused(call, cause):
    with pytest.raises(qiscfa.InputError, match=cause):
        call()
