import numpy as np
import pytest
import torch

from qiscfa import measure
from qiscfa.colorspace import linear_to_srgb
from qiscfa.metrics.chroma import chroma_kept


def test_psnr_mu_follows_its_formula_above_white():
    target = 10 ** (6 * torch.rand(3, 12, 12, dtype=torch.float64) - 4)
    image = target * (1 + torch.randn_like(target))
    a, b = (
        np.log(1 + 5000 * x.numpy().clip(0)[:, 2:-2, 2:-2]) / np.log(5001) for x in (image, target)
    )
    expected = pytest.approx(-10 * np.log10(np.mean((a - b) ** 2)))
    assert measure(image, target, ["psnr-mu"], 2, linear=True)["psnr-mu"].item() == expected
    encoded = linear_to_srgb(image), linear_to_srgb(target)
    assert measure(*encoded, ["psnr-mu"], 2)["psnr-mu"].item() == expected


def test_chroma_kept_is_the_slope_over_blocks():
    target = torch.rand(3, 2, 3).repeat_interleave(16, 1).repeat_interleave(16, 2)
    image = 0.5 * target + 0.5 * torch.rand_like(target)
    a, b = (x.numpy().reshape(3, 2, 16, 3, 16).mean((2, 4)) for x in (image, target))
    a, b = a - a.mean(0), b - b.mean(0)
    kept = measure(image, target, ["chroma-kept"], 0)["chroma_kept"]
    assert kept.item() == pytest.approx((a * b).sum() / (b * b).sum(), abs=1e-5)


@pytest.mark.parametrize("size", [(1, 1), (5, 40), (33, 47)])
def test_a_gray_picture_keeps_nothing_and_a_gray_target_loses_nothing(size):
    color = torch.tensor([0.7, 0.4, 0.2])[:, None, None].expand(3, *size)
    gray = torch.full_like(color, 0.5)
    assert chroma_kept(gray, color, 0).item() == pytest.approx(0, abs=1e-5)
    assert chroma_kept(torch.rand_like(gray), gray, 0).item() == pytest.approx(1, abs=1e-3)
