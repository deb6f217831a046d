"""Figures of merit for an atom, as differentiable functions (Elgendy and Chan 2020, section III).

A `basis` has rows of any length. The default is the paper's eq. 7: (1, 1, 1) for luma, and
(-1, 2, -1) and (1, 0, -1) for the chromas, each scaled to length 1.
"""

import dataclasses
from collections.abc import Sequence

import torch
from torch import Tensor

from qiscfa.atoms.checks import require_color, site_filters, stacked
from qiscfa.camera import Camera
from qiscfa.capture.crosstalk import Leakage, leakage_kernel
from qiscfa.capture.model import CaptureModel
from qiscfa.colorspace import LUMA_CHROMA, luma_chroma_basis
from qiscfa.demosaic.linear.prior import load_prior
from qiscfa.errors import InputError
from qiscfa.presets import TV_LEAKAGE
from qiscfa.runtime.tensors import constant

__all__ = [
    "aliasing",
    "condition_number",
    "expected_error",
    "gamma_c",
    "gamma_l",
    "luma_chroma",
    "luminance_variation",
    "orthogonality_penalty",
    "total_variation",
]

Basis = Sequence[Sequence[float]]
_SPECTRUM_SIZE = 128


def luma_chroma(atom: Tensor, basis: Basis = LUMA_CHROMA) -> Tensor:
    """What multiplies the scene's luma and its two chromas at each pixel.

    Args:
        atom: Transmittances (3, M, N) or (S, 3, M, N).
        basis: Three rows of RGB weights, for luma and the two chromas.

    Returns:
        The three planes (S, 3, M, N), luma first. S is 1 unless the atom is stacked.

    >>> criteria.luma_chroma(load_atom("bayer"))[0, 0]
    tensor([[0.5774, 0.5774],
            [0.5774, 0.5774]])
    """
    exact = stacked(atom).double()  # Neither TF32 nor autocast touches float64.
    to_planes = torch.linalg.inv_ex(luma_chroma_basis(exact, basis)).inverse.T
    return torch.einsum("pc,scmn->spmn", to_planes, exact).to(atom.dtype)


def gamma_l(atom: Tensor, basis: Basis = LUMA_CHROMA) -> Tensor:
    """The luminance gain: the mean of the atom's luma plane.

    Args:
        atom: Transmittances (3, M, N) or (S, 3, M, N).
        basis: Three rows of RGB weights, for luma and the two chromas.

    Returns:
        A scalar. In the default basis, a clear filter has 1.732.

    >>> round(criteria.gamma_l(load_atom("bayer")).item(), 3)
    0.577
    """
    return luma_chroma(atom, basis)[:, 0].sum(0).mean()


def gamma_c(atom: Tensor, basis: Basis = LUMA_CHROMA) -> Tensor:
    """The chrominance gain: the root mean square of the weaker chroma plane.

    Args:
        atom: Transmittances (3, M, N) or (S, 3, M, N).
        basis: Three rows of RGB weights, for luma and the two chromas.

    Returns:
        A scalar. The higher it is, the less noise there is in color.

    >>> round(criteria.gamma_c(load_atom("condat")).item(), 3)
    0.5
    """
    chromas = luma_chroma(atom, basis)[:, 1:]
    return torch.linalg.vector_norm(chromas, dim=(0, 2, 3)).min() / chromas[0, 0].numel() ** 0.5


def luminance_variation(atom: Tensor, basis: Basis = LUMA_CHROMA) -> Tensor:
    """The standard deviation of the atom's luma plane.

    Args:
        atom: Transmittances (3, M, N) or (S, 3, M, N).
        basis: Three rows of RGB weights, for luma and the two chromas.

    Returns:
        A scalar, which is 0 where all filters pass the same luminance.

    >>> round(criteria.luminance_variation(load_atom("RG/BW")).item(), 3)
    0.5
    """
    luma = luma_chroma(atom, basis)[:, 0].sum(0)
    return torch.linalg.vector_norm(luma - luma.mean()) / luma.numel() ** 0.5


def total_variation(atom: Tensor, leakage: Sequence[float] = TV_LEAKAGE) -> Tensor:
    """The mean step between neighboring filters, which measures how much crosstalk can harm them.

    Args:
        atom: Transmittances (3, M, N) or (S, 3, M, N).
        leakage: The weights of red, green and blue, over which the steps are summed. The default,
            (0.225, 0.15, 0.10), gives the figures of the paper's Table II.

    Returns:
        A scalar, on the scale of the designers' `tv_max`.

    >>> round(criteria.total_variation(load_atom("bayer")).item(), 4)
    0.3125
    """
    steps = sum((stacked(atom).roll(1, dim) - stacked(atom)).abs() for dim in (-2, -1))
    weights = constant(tuple(map(float, leakage)), atom)
    return (steps * weights[:, None, None]).sum() / (2 * atom.shape[-2:].numel())


def orthogonality_penalty(atom: Tensor, basis: Basis = LUMA_CHROMA) -> Tensor:
    """The paper's rho: the sum of the absolute real and imaginary parts of both chromas' carriers.

    Args:
        atom: Transmittances (3, M, N) or (S, 3, M, N). Its carriers are its DFT over M * N.
        basis: Three rows of RGB weights, for luma and the two chromas.

    Returns:
        A scalar. At a given `gamma_c`, it is least where the chromas use few carriers.

    >>> round(criteria.orthogonality_penalty(load_atom("bayer")).item(), 3)
    1.524
    """
    carriers = torch.fft.fft2(luma_chroma(atom, basis)[:, 1:], norm="forward")
    return torch.view_as_real(carriers).abs().sum()


def condition_number(atom: Tensor, crosstalk: Leakage = None) -> Tensor:
    """The condition number of the map from a flat color to one tile's readings.

    Args:
        atom: Transmittances (3, M, N) or (S, 3, M, N).
        crosstalk: Shares or kernels, as for `Crosstalk`. By default there is none.

    Returns:
        A scalar from 1 up. The higher it is, the more noise comes with restoring color.

    >>> round(criteria.condition_number(load_atom("bayer")).item(), 3)
    1.414
    """
    require_color(atom, "it has no condition number")
    kernel = leakage_kernel(crosstalk)
    model = CaptureModel(atom, crosstalk=None if kernel is None else kernel.to(atom.device))
    strengths = torch.linalg.svdvals(site_filters(model.response()))
    return (strengths[0] / strengths[-1]).to(atom.dtype)


def aliasing(atom: Tensor, basis: Basis = LUMA_CHROMA) -> Tensor:
    """The paper's J_l: the error of the best filter that separates luma from chroma.

    It is the mean over frequency of `S_l S_c / (S_l + S_c)`, for the power spectra that the luma
    and the chromas of the bundled prior have in the mosaic.

    Args:
        atom: Transmittances (3, M, N) or (S, 3, M, N).
        basis: Three rows of RGB weights, for luma and the two chromas.

    Returns:
        A scalar, in squared 8-bit levels.

    >>> criteria.aliasing(load_atom("condat")) < criteria.aliasing(load_atom("quad-bayer"))
    tensor(True)
    """
    planes, prior = luma_chroma(atom.double(), basis), load_prior().covariance.to(atom.device)
    reach, rows = prior.shape[-1] - 1, luma_chroma_basis(prior, basis)
    lags = torch.arange(-reach, reach + 1, device=atom.device)
    scene = torch.einsum("pa,pb,abyx->pyx", rows, rows, prior)[:, lags.abs()[:, None], lags.abs()]
    power = torch.view_as_real(torch.fft.fft2(planes, norm="forward")).square().sum((0, -1))
    tiled = torch.fft.ifft2(power, norm="forward").real
    tiled = tiled[:, lags[:, None] % atom.shape[-2], lags % atom.shape[-1]]
    taper = torch.exp(-0.5 * (lags.double() * (5 / reach)) ** 2)
    spectra = torch.fft.fft2(scene * tiled * taper * taper[:, None], (_SPECTRUM_SIZE,) * 2).abs()
    overlap = spectra[0] * spectra[1:].sum(0) / spectra.sum(0)
    return (255**2 * overlap.mean()).to(atom.dtype)


def expected_error(atom: Tensor, camera: Camera | str = "qis") -> Tensor:
    """The mean squared error that the prior predicts for an atom, with no image in the loop.

    Args:
        atom: Transmittances (3, M, N) or (S, 3, M, N). For a datasheet's camera, they are shares
            of its curves R, G and B.
        camera: A preset's name, or a `Camera` whose own atom is set aside. Its demosaicker must
            be `wiener` or `frequency`.

    Returns:
        A scalar, where white is 1. For a datasheet's camera it is in linear light, by the prior
        of linear light, and for one filter over the whole picture.

    >>> atom = load_atom("bayer").requires_grad_()
    >>> criteria.expected_error(atom, "low-light").backward()
    >>> atom.grad.shape
    torch.Size([3, 2, 2])
    """
    if isinstance(camera, str):
        camera = Camera.from_preset("bayer", camera).to(atom.device)
    predict = getattr(camera.demosaic, "expected_error", None)
    if predict is None:
        raise InputError("the error can be predicted only for the methods wiener and frequency")
    filters = camera.mosaic.mixed(atom)
    model = dataclasses.replace(camera.model, atom=filters, crosstalk=camera.crosstalk.kernel)
    return predict(model).mean()
