import numpy as np
import pytest
import torch

import qiscfa
from qiscfa import InputError, load_atom


@pytest.mark.parametrize(
    "text", ["G,R\nB,G\n", "My layout\r\n\r\ng;r;\r\nb;g;\r\n", "GR\nBG", "G\tR\nB\tG"]
)
def test_a_grid_of_letters(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-8-sig")
    assert load_atom(tmp_path / "a.csv").equal(load_atom("bayer"))


def test_a_list_of_sites_in_any_order(tmp_path):
    atom = load_atom("condat")
    sites = [[x + 1, y + 1, *atom[:, y, x].tolist()] for x in range(2) for y in range(3)]
    lines = [";".join(map(str, site)).replace(".", ",") for site in sites]
    (tmp_path / "a.csv").write_text("\n".join(["Column;Row;Red;Green;Blue", *lines]))
    assert load_atom(tmp_path / "a.csv").equal(atom)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("G,R\nB,G\nG,X", "line 3"),
        ("G,X\nB,G\nR,G", "line 1"),
        ("0,1,0\n1,0,0", "grid of letters"),
        ("row,col,r,g,b\n0,0,1,0,0\n0,1,0,1,0\n1,1,0,0,1", "exactly once"),
    ],
)
def test_bad_tables(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_atom(tmp_path / "a.csv")


def test_arrays_and_pictures(tmp_path):
    atom = load_atom("xtrans")
    np.save(tmp_path / "first.npy", atom.numpy())
    np.save(tmp_path / "last.npy", (255 * atom).byte().permute(1, 2, 0).numpy())
    qiscfa.write_image(atom.tile(5, 7)[:, :28], tmp_path / "layout.png")
    assert all(
        load_atom(tmp_path / name).equal(atom) for name in ("first.npy", "last.npy", "layout.png")
    )


@pytest.mark.parametrize("method", ["frequency", "admm"])
def test_a_large_irregular_layout(data, photo, method):
    atom = load_atom(data / "raw/spad_rgbw_layout.png")
    assert atom.shape == (3, 256, 512)
    scene = torch.nn.functional.interpolate(photo, (256, 512), mode="bilinear")
    camera = qiscfa.Camera(atom, demosaic=method).to(photo.device)
    assert qiscfa.cpsnr(camera(scene), scene) > 36
    with pytest.raises(InputError, match="use frequency or admm"):
        qiscfa.Camera(atom)
