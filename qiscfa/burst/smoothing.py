"""Smooth noisy poses over time, by as much as their noise calls for.

Each parameter is a Gaussian process, whose amplitude and time scale are those of the greatest
marginal likelihood (Rasmussen and Williams, Gaussian Processes for Machine Learning, 2006, ch. 5).
A parameter that shows no evidence of changing is exactly constant.
"""

import torch
from torch import Tensor

_TIME_SCALES = (0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 3.0)  # In bursts. The last is nearly a line.
_AMPLITUDES = (0.25, 0.6, 1.5, 4.0, 10.0)  # As multiples of the spread that was measured.
_LEAST_EVIDENCE = 5.0  # The log likelihood by which motion must beat standing still.


def smooth_poses(poses: Tensor, covariance: Tensor, times: Tensor, wanted: Tensor) -> Tensor:
    """The poses (k, P) at the `wanted` times, relative to the pose at time 0.

    `poses` (m, P) were measured at the `times` (m,), with errors of `covariance` (m, P, P).
    """
    dtype = poses.dtype
    poses, covariance, times, wanted = (x.double() for x in (poses, covariance, times, wanted))
    variance = covariance.diagonal(dim1=1, dim2=2)
    poses = poses - (poses / variance).sum(0) / (1 / variance).sum(0)
    amplitude, time_scale = _likeliest_priors(poses.T, variance.T, times)

    # The parameters' errors are correlated, so all are solved for together, in the order (P, m).
    prior = torch.block_diag(*_kernel(times, times, amplitude, time_scale))
    errors = torch.diag_embed(covariance.permute(1, 2, 0)).transpose(1, 2).reshape(prior.shape)
    coefficients = torch.linalg.solve(prior + errors, poses.T.flatten()).view(-1, len(times), 1)
    to_wanted = _kernel(wanted, times, amplitude, time_scale)
    to_middle = _kernel(wanted.new_zeros(1), times, amplitude, time_scale)
    return ((to_wanted - to_middle) @ coefficients)[..., 0].T.to(dtype)


def _likeliest_priors(series: Tensor, variance: Tensor, times: Tensor) -> tuple[Tensor, Tensor]:
    """The amplitude (P,) and the time scale (P,) for each of the `series` (P, m)."""
    grid = torch.cartesian_prod(times.new_tensor(_AMPLITUDES), times.new_tensor(_TIME_SCALES))
    multiples, time_scales = torch.cat([times.new_tensor([[0, 1]]), grid]).T  # The first is still.
    spread = ((series.square() / variance).sum(1) / (1 / variance).sum(1)).sqrt()
    amplitudes = spread[:, None] * multiples  # (P, candidates)

    total = _kernel(times, times, amplitudes, time_scales) + torch.diag_embed(variance)[:, None]
    factor = torch.linalg.cholesky(total)
    whitened = torch.linalg.solve_triangular(factor, series[:, None, :, None], upper=False)
    evidence = -whitened.square().sum((2, 3)) / 2 - factor.diagonal(dim1=2, dim2=3).log().sum(2)
    evidence[:, 0] += _LEAST_EVIDENCE
    best = evidence.argmax(1)
    return spread * multiples[best], time_scales[best]


def _kernel(rows: Tensor, columns: Tensor, amplitude: Tensor, time_scale: Tensor) -> Tensor:
    """The squared-exponential covariances (..., rows, columns) between two sets of times."""
    lag = (rows[:, None] - columns) / time_scale[..., None, None]
    return amplitude[..., None, None].square() * (-0.5 * lag.square().clamp_max(100)).exp()
