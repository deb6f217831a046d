import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import qiscfa
from qiscfa import InputError, load_atom, save_atom
from qiscfa.errors import InputWarning

VERSION_1 = """{"format": "qiscfa-atom", "version": 1, "source": "a note",
  "rows": [[[0, 1, 0], [1, 0, 0]], [[0, 0, 1], [0, 1, 0]]]}"""


@pytest.mark.parametrize("name", ["rggb", "bggr", "gbrg", "grbg"])
def test_bayer_names_spell_the_tile_in_reading_order(name):
    assert "".join("rgb"[i] for i in load_atom(name).argmax(0).flatten()) == name


def test_relatives_of_bayer():
    bayer = load_atom("bayer")
    assert bayer.equal(load_atom("grbg"))
    assert load_atom("bayer-gb").equal(bayer[[0, 2, 1]])
    assert load_atom("cmy").equal(1 - load_atom("bayer-gb"))
    assert load_atom("quad-bayer").equal(bayer.repeat_interleave(2, 1).repeat_interleave(2, 2))


def test_every_entry_has_a_source_and_is_a_copy():
    for name, source in qiscfa.list_atoms().items():
        load_atom(name).zero_()
        assert source
        assert 0 <= load_atom(name).min() <= load_atom(name).max() <= 1
        assert load_atom(name).any()


def test_names_and_letters_take_any_case():
    assert load_atom(" Quad_Bayer").equal(load_atom("ggrr/GGRR/bbgg/BBGG"))
    assert load_atom("WC/MY").flatten(1).T.tolist() == [[1, 1, 1], [0, 1, 1], [1, 0, 1], [1, 1, 0]]


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("condta", "did you mean 'condat'"),
        ("RG/G", "same number"),
        ("RG/GX", "letter X"),
        ("RG/GR", "cannot separate three colors"),
        ("nowhere.json", "cannot read nowhere.json"),
    ],
)
def test_bad_specs_name_the_cause(spec, cause):
    with pytest.raises(InputError, match=cause):
        load_atom(spec)


@given(st.integers(1, 2), st.integers(1, 5), st.integers(3, 5), st.booleans())
def test_files_keep_every_bit(tmp_path_factory, layers, rows, columns, wide):
    dtype = torch.float64 if wide else torch.float32
    atom = torch.rand(layers, 3, rows, columns, dtype=dtype).squeeze(0)
    path = tmp_path_factory.mktemp("atoms") / "größe.json"
    with np.printoptions(legacy="1.13"):  # Importing colour-science sets this.
        save_atom(atom, path, source='a "quoted"\nnote')
    assert load_atom(path, dtype=dtype).equal(atom)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_opens(tmp_path, encoding):
    (tmp_path / "a.json").write_text(VERSION_1, encoding)
    assert load_atom(tmp_path / "a.json").equal(load_atom("bayer"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 4}, "upgrade qiscfa"),
        ({"format": "other"}, "not a qiscfa atom"),
        ({"rows": [[[0, 1, 0], [1, 0]]]}, "rectangular"),
        ({"rows": [[[0, 2, 0], [1, 0, 0], [0, 0, 1]]]}, "holds 2"),
        ({"rows": [[[0, float("nan"), 0], [1, 0, 0], [0, 0, 1]]]}, "NaN"),
    ],
)
def test_bad_files_are_named_with_the_cause(tmp_path, change, cause):
    (tmp_path / "a.json").write_text(json.dumps(json.loads(VERSION_1) | change))
    with pytest.raises(InputError, match=f"a.json.*{cause}"):
        load_atom(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("letters", "square"), [("RYYB", "RY/YB"), ("rgbw", "RG/BW"), ("RGBGBRBRG", "RGB/GBR/BRG")]
)
def test_letters_that_could_be_a_square_are_a_stripe_with_a_note(letters, square):
    with pytest.warns(InputWarning, match=f"1x{len(letters)} stripe; write {square} "):
        assert load_atom(letters).equal(load_atom(square).reshape(3, 1, -1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("letters", "size"), [("RYYB/", (1, 4)), ("RGGB/", (1, 4)), ("RGGB", (2, 2)), ("RGB", (1, 3))]
)
def test_letters_with_one_reading_have_no_note(letters, size):
    assert load_atom(letters).shape[1:] == size
