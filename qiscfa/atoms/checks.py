"""What makes a tensor a usable atom."""

import torch
from torch import Tensor

from qiscfa.errors import InputError, UnsupportedAtom
from qiscfa.runtime.bounds import lies_within, without_rounding_errors
from qiscfa.runtime.torch_private import has_values

_WEAKEST_COLOR = 1e-4


def stacked(atom: Tensor) -> Tensor:
    """View an atom as (S, C, M, N)."""
    return atom if atom.ndim == 4 else atom[None]


def period(atom: Tensor) -> tuple[int, int]:
    return atom.shape[-2], atom.shape[-1]


def site_filters(atom: Tensor) -> Tensor:
    """One row for each reading of the tile: (S * M * N, C)."""
    return stacked(atom).movedim(1, -1).flatten(0, 2)


def separates_colors(atom: Tensor) -> bool:
    filters = site_filters(atom.detach()).double()
    strengths = torch.linalg.svdvals(filters)
    return len(strengths) == 3 and bool(strengths[2] > _WEAKEST_COLOR * strengths[0])


def is_monochrome(atom: Tensor) -> bool:
    """Whether one filter covers the whole sensor. The shape tells, so no value is read."""
    return stacked(atom).shape[0] == 1 and period(atom) == (1, 1)


def require_color(atom: Tensor, advice: str = "use wiener or network") -> None:
    if is_monochrome(atom):
        raise UnsupportedAtom(f"a sensor without a CFA records no color; {advice}")


def makes_a_picture(filters: Tensor) -> bool:
    """Whether a picture can be made: in color, or in gray if one filter passes some light."""
    return bool(filters.sum() > 0) if is_monochrome(filters) else separates_colors(filters)


def check_transmittance(values: object, name: str = "the atom") -> Tensor:
    """Return `values` as a floating tensor (C, M, N) or (S, C, M, N) within [0, 1]."""
    try:
        # An array keeps its own dtype. Python's numbers do not take torch's default one.
        dtype = None if hasattr(values, "dtype") else torch.float32
        atom = values if isinstance(values, Tensor) else torch.tensor(values, dtype=dtype)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from error
    if atom.ndim not in (3, 4) or atom.numel() == 0:
        raise InputError(
            f"{name} has shape {tuple(atom.shape)}; expected (3, M, N) or (S, 3, M, N)"
        )
    if not atom.is_floating_point():
        atom = atom.float()
    if not has_values(atom):
        return atom
    if atom.isnan().any():
        raise InputError(f"{name} holds NaN; transmittances must lie in [0, 1]")
    if not lies_within(atom, 0, 1).all():
        low, high = (bound.item() for bound in atom.detach().aminmax())
        worst = low if -low > high - 1 else high
        raise InputError(f"{name} holds {worst:.8g}; transmittances must lie in [0, 1]")
    return without_rounding_errors(atom, 0, 1)


def check_atom(values: object, name: str = "the atom") -> Tensor:
    """Also require three bands that the filters can tell apart, or the one clear filter."""
    atom = check_transmittance(values, name)
    if atom.shape[-3] != 3:
        raise InputError(
            f"{name} has shape {tuple(atom.shape)}; expected (3, M, N) or (S, 3, M, N), "
            "with red, green and blue before the rows"
        )
    if not has_values(atom) or (is_monochrome(atom) and (atom == 1).all()):
        return atom
    if not separates_colors(atom):
        hint = "; a sensor without a CFA is mono" if (atom == atom.flatten()[0]).all() else ""
        raise InputError(
            f"{name} cannot separate three colors: it needs three linearly independent "
            f"filters{hint}"
        )
    return atom
