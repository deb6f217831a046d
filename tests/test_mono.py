"""A sensor without a CFA."""

import numpy as np
import pytest
import torch

import qiscfa
from qiscfa import Camera


@pytest.mark.parametrize("method", ["wiener", "network"])
@torch.no_grad()
def test_the_picture_is_gray_and_white_stays_white(photo, method):
    scene = photo[..., :32, :40]
    ideal = Camera("mono", demosaic=method).to(scene.device)
    mean = scene.mean(1, keepdim=True).expand_as(scene)
    torch.testing.assert_close(ideal(scene), mean, atol=1e-3, rtol=0)
    assert ideal.target(scene).equal(scene)
    for camera in (
        Camera.from_preset("mono", "low-light", demosaic=method).to(scene.device),
        Camera.from_datasheet("mono", "jot", 3, "A", demosaic=method).to(scene.device),
    ):
        picture = camera(scene)
        assert picture.shape == scene.shape
        assert (picture == picture[:, :1]).all()
        assert camera(torch.ones_like(scene)).mean().item() == pytest.approx(1, abs=0.03)


def test_it_reads_what_a_cfas_clear_pixel_reads():
    scene = torch.rand(1, 31, 8, 8)
    clear, mono = (Camera.from_datasheet(cfa, "spad").expose(scene) for cfa in ("WR/GB", "mono"))
    torch.testing.assert_close(mono[..., ::2, ::2], clear[..., ::2, ::2])


@pytest.mark.parametrize("method", sorted(set(qiscfa.list_demosaickers()) - {"wiener", "network"}))
def test_other_methods_refuse_it(method):
    with pytest.raises(qiscfa.InputError, match=r"records no color|serves only"):
        Camera("mono", demosaic=method)


def test_what_needs_color_refuses_it(refusal):
    assert "records no color" in refusal("inspect", "mono")
    assert "records no color" in refusal("refine", "--cfa", "mono")
    assert "without a CFA is mono" in refusal("inspect", "WW/WW")
    assert "cannot span color" in refusal("inspect", "G", "--datasheet", "jot")
    with pytest.raises(qiscfa.InputError, match="white_balance"):
        qiscfa.reconstruct(torch.ones(8, 8), "mono", white_level=2, white_balance="auto")


@pytest.mark.parametrize("camera", [("--preset", "low-light"), ("--datasheet", "jot")])
def test_a_simulated_cube_comes_back(run, folder, tmp_path, camera):
    out = tmp_path / "out"
    assert not run(
        "simulate", folder / "0.png", "--cfa", "mono", *camera, "--cube", "--out", out
    ).code
    picture = qiscfa.reconstruct(out / "mono-cube.npy")
    simulated = qiscfa.read_image(out / "mono-wiener-reconstruction.png")  # With other noise.
    assert picture.mean().item() == pytest.approx(simulated.mean().item(), rel=0.03)
    assert (picture == picture[:1]).all()


def test_white_in_a_recording():
    def level(values, **flags):
        return qiscfa.reconstruct(values, "mono", linear=True, **flags).mean().item()

    assert level(torch.full((8, 8), 400), white_level=1000) == pytest.approx(0.4, abs=1e-3)
    hits = round(1000 * (1 - np.exp(-0.3)))  # Half of white, which is 3 times the gain.
    assert level(torch.full((8, 8), hits), gain=0.2) == pytest.approx(0.5, abs=0.01)
    with pytest.warns(qiscfa.InputWarning, match="is dark at the gain"):
        level(torch.full((8, 8), hits))


@pytest.mark.filterwarnings("ignore:.*are empty in all")
def test_auto_gain_finds_the_level_when_under_one_pixel_in_100_has_a_photon():
    counts = torch.from_numpy(np.random.default_rng(0).binomial(4, 0.002, (256, 256)))
    picture = qiscfa.reconstruct(counts, "mono", frames=4, gain="auto", linear=True)
    assert 0.3 < picture.mean() < 0.7
