"""Keep a search from buying its score with the color.

In dim light a nearly clear CFA has the highest CPSNR, since gray pictures have the least noise.
"""

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.capture.model import CaptureModel
from qiscfa.colorspace import luma_chroma_basis
from qiscfa.runtime.tensors import constant

DEFAULT_SHARE = 0.9  # Of Bayer's chroma, under a datasheet.
_GRAYS = (0.05, 0.18, 0.5)
_PIXELS = 15**2
# The deviations of a patch's luma and chromas, as multiples of its gray. With these the prediction
# is near what `wiener` keeps of the sample photographs.
_SPREADS = (10.0, 0.5, 0.5)
_WEIGHT = 4.0  # Far more than a CFA gains by giving up chroma for light.
_SOFT_SHORTFALL = 0.1  # Up to here the penalty is quadratic, so that a gradient does not stall.
_NOISE_FLOOR, _LEAST_KEPT = 1e-7, 1e-6


def predicted_chroma(model: CaptureModel, *, each_layer: bool = False) -> Tensor:
    """The share of a flat patch's chroma that the best linear estimate from its readings keeps.

    It is a scalar, or with `each_layer` (S,), as if each layer were an atom of its own.
    """
    response = model.response()
    grays = constant(_GRAYS, response)
    exposures = grays[:, None, None, None] * response.sum(1)
    precision = 1 / (model.sensor.variance(exposures) + _NOISE_FLOOR)  # (grays, S, M, N)
    basis = luma_chroma_basis(response) * constant(_SPREADS, response)[:, None]
    planes = torch.einsum("pc,scmn->spmn", basis, response)
    information = torch.einsum("g,gsmn,spmn,sqmn->gspq", grays**2, precision, planes, planes)
    information = information * (_PIXELS / response.shape[-2:].numel())
    information = information if each_layer else information.sum(1)
    identity = torch.eye(3, dtype=response.dtype, device=response.device)
    lost = torch.linalg.inv_ex(identity + information).inverse.diagonal(0, -2, -1)
    return 1 - lost[..., 1:].mean((0, -1))


def shortfall_penalty(kept: Tensor, floor: float) -> Tensor:
    """What to add to the logarithm of the squared error. A tenth too little costs 1 dB."""
    shortfall = (floor / kept.clamp_min(_LEAST_KEPT)).log().relu()
    zero = torch.zeros_like(shortfall)
    softened = functional.smooth_l1_loss(shortfall, zero, reduction="none", beta=_SOFT_SHORTFALL)
    return _WEIGHT * softened
