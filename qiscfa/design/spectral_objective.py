"""A quick approximation of the Wiener method's closed form, for many atoms at once.

With no window, the best linear filter splits by frequency: a tile of K sites mixes only the K
frequencies that alias to each other. A few such K x K systems take the place of K systems of
225 x 225. The result is up to 1 dB too low, but ranks atoms nearly as the exact form does, and is
used only to propose them.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from qiscfa.atoms.checks import period
from qiscfa.colorspace import luma_chroma_basis
from qiscfa.demosaic.linear.covariance import site_noise
from qiscfa.demosaic.linear.prior import HeldPrior, bundled_prior
from qiscfa.design.chroma_floor import predicted_chroma, shortfall_penalty
from qiscfa.design.objectives import Objective
from qiscfa.design.tilings import Shape

_FREQUENCIES = 24  # Along each axis.
_COLORS = 32
_NOISE_FLOOR = 1e-7
_TAPER = 5.5  # Deviations of the Gaussian that fades the prior out over its reach.
_MAX_ENTRIES = 2**17  # Of one batch's systems, which then stay in the cache.


class _Tables(NamedTuple):
    """For G groups of K aliases. The first two take a site's weights, as real matrices."""

    response: Tensor  # (3 k k, G K 3 2): of a reading to luma and chromas at each frequency
    covariance: Tensor  # The same, times the scene's spectrum.
    phases: Tensor  # (K sites, 1, K aliases, 1)
    shares: Tensor  # (G,): what each group counts for
    power: Tensor  # (3,): the scene's, in luma and chromas


class SpectralObjective:
    """The error of an objective's camera, for scenes whose colors are `chroma` times as strong."""

    def __init__(self, objective: Objective, chroma: float = 1.0) -> None:
        self.objective, self.model, self.chroma = objective, objective.camera.model, chroma
        held = getattr(objective.camera.demosaic, "prior", None)
        prior = (
            held(self.model)
            if isinstance(held, HeldPrior)
            else bundled_prior(self.model.linear_light)
        )
        self.lags = prior.covariance.cpu()
        stride = max(1, len(prior.colors) // _COLORS)
        self.colors = prior.colors[stride // 2 :: stride].to(objective.device)
        self._tables: dict[Shape, _Tables] = {}

    def __call__(self, atoms: Tensor) -> Tensor:
        """The squared errors (B, 3) in luma and the two chromas, of atoms (B, 3, M, N).

        They are raised by the objective's penalty for too little chroma.
        """
        # As layers of one stacked atom, all get their weights and their noise at once.
        model = dataclasses.replace(self.model, atom=self.objective.filters(atoms))
        weights = model.weights().movedim(1, 3).flatten(1, 2).flatten(2).cpu()  # (B, K, 3 k k)
        noise = site_noise(model, self.colors).flatten(1).cpu() + _NOISE_FLOOR
        if (shape := period(atoms)) not in self._tables:
            self._tables[shape] = self._tabulate(shape, math.isqrt(weights.shape[2] // 3))
        tables = self._tables[shape]
        batch = max(1, _MAX_ENTRIES // (weights.shape[1] * tables.response.shape[1]))
        parts = zip(weights.split(batch), noise.split(batch), strict=True)
        errors = torch.cat([_errors(*part, tables) for part in parts])
        if floor := self.objective.chroma_floor:
            penalties = shortfall_penalty(predicted_chroma(model, each_layer=True), floor)
            errors = errors * penalties.exp().cpu()[:, None]
        return errors

    @torch.no_grad()
    def of_each(self, atoms: Sequence[Tensor]) -> Tensor:
        """The errors (B, 3) of atoms that may differ in shape."""
        errors = torch.empty(len(atoms), 3, dtype=torch.float64)
        for shape in set(map(period, atoms)):
            places = [place for place, atom in enumerate(atoms) if period(atom) == shape]
            errors[places] = self(torch.stack([atoms[place] for place in places]))
        return errors

    def _tabulate(self, shape: Shape, width: int) -> _Tables:
        sites, sides = _grid(*shape), torch.tensor(shape)
        counts = [round(_FREQUENCIES / side) for side in shape]
        bases = (_grid(*counts) + 0.5) / torch.tensor(counts)
        # The second half of the groups mirrors the first, and has the same errors.
        shares = torch.full(((len(bases) + 1) // 2,), 2 / len(bases), dtype=torch.float64)
        shares[-1] /= 1 + len(bases) % 2
        frequencies = 2 * math.pi * (bases[: len(shares), None] + sites) / sides  # (G, K, 2)

        basis = luma_chroma_basis(self.lags).to(torch.complex128)
        spectrum = basis @ self._spectrum(frequencies) @ basis.T
        strengths = torch.tensor([1, self.chroma, self.chroma], dtype=torch.float64)
        spectrum = spectrum * strengths * strengths[:, None]
        response = torch.einsum("gkd,pc->cdgkp", _waves(frequencies, width), basis).flatten(0, 1)
        covariance = torch.einsum("wgkp,gkpq->wgkq", response, spectrum)
        phases = torch.exp(2j * math.pi * (sites / sides @ sites.T)) / len(sites) ** 0.5
        power = shares @ spectrum.diagonal(dim1=2, dim2=3).real.mean(1)
        response, covariance = (torch.view_as_real(t).flatten(1) for t in (response, covariance))
        return _Tables(response, covariance, phases[:, None, :, None], shares, power)

    def _spectrum(self, frequencies: Tensor) -> Tensor:
        """Of the scene behind the optics, between its channels: (G, K, 3, 3)."""
        lags = torch.arange(self.lags.shape[-1], dtype=torch.float64)
        taper = torch.exp(-0.5 * (_TAPER * lags / len(lags)) ** 2) * (2 - (lags == 0).double())
        down, across = (taper * torch.cos(frequencies[..., None] * lags)).unbind(2)
        sharp = torch.einsum("gky,abyx,gkx->gkab", down, self.lags, across)
        values, vectors = torch.linalg.eigh(sharp)  # Cutting the taper off leaves a ripple.
        sharp = ((vectors * values.clamp_min(0)[..., None, :]) @ vectors.mT).to(torch.complex128)
        if self.model.blur is None:
            return sharp
        blur = self.model.blur.detach().cpu().to(sharp.dtype)
        kernels = (blur[:, None] * blur if blur.ndim == 1 else blur).expand(3, -1, -1)
        passed = _waves(-frequencies, blur.shape[-1]) @ kernels.flatten(1).T
        return passed[..., None] * sharp * passed[..., None, :].conj()


def _errors(weights: Tensor, noise: Tensor, tables: _Tables) -> Tensor:
    def by_group(table: Tensor) -> Tensor:
        """(B, G, K sites, K aliases * 3 planes)"""
        count, sites, _ = weights.shape
        values = torch.view_as_complex((weights @ table).reshape(count, sites, -1, sites, 3, 2))
        return (values * tables.phases).flatten(3).transpose(1, 2)

    response, covariance = by_group(tables.response), by_group(tables.covariance)
    readings = covariance @ response.mH + noise.diag_embed()[:, None]
    factors = torch.linalg.cholesky_ex(readings).L
    whitened = torch.linalg.solve_triangular(factors, covariance, upper=False)
    by_alias = torch.view_as_real(whitened.mT).square().sum((-2, -1))
    explained = tables.shares @ by_alias.unflatten(2, (-1, 3)).mean(2)
    return (tables.power - explained).nan_to_num(1.0).clamp_min(1e-12)


def _grid(rows: int, columns: int) -> Tensor:
    return torch.cartesian_prod(torch.arange(rows), torch.arange(columns)).double()


def _waves(frequencies: Tensor, width: int) -> Tensor:
    """Each frequency's wave over a centered square of this width: (G, K, width * width)."""
    return torch.exp(1j * (frequencies @ (_grid(width, width) - width // 2).T))
