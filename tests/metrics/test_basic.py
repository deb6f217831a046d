import pytest
import torch
from skimage import metrics

from qiscfa import InputError, cpsnr, ssim


@pytest.mark.parametrize("border", [0, 10])
def test_cpsnr_and_ssim_equal_scikit_image(photo, dtype, border):
    noisy = (photo + 0.1 * torch.randn_like(photo)).to(dtype)
    inside = (0, slice(None), slice(border, 96 - border), slice(border, 128 - border))
    pair = [t[inside].clamp(0, 1).double().cpu().numpy() for t in (photo, noisy)]
    similarity = metrics.structural_similarity(
        *pair, data_range=1, channel_axis=0, gaussian_weights=True, use_sample_covariance=False
    )
    assert ssim(noisy, photo, border).item() == pytest.approx(similarity, abs=1e-4)
    peak = metrics.peak_signal_noise_ratio(*pair, data_range=1)
    assert cpsnr(noisy, photo, border).item() == pytest.approx(peak, abs=1e-4)


def test_a_border_must_leave_something(photo):
    with pytest.raises(InputError, match="leaves nothing"):
        cpsnr(photo, photo, 48)
