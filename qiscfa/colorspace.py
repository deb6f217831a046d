"""The orthonormal luma/chroma basis (Elgendy and Chan 2020, eq. 7)."""

from collections.abc import Sequence

from torch import Tensor

from qiscfa.tensors import constant

LUMA_CHROMA = ((1, 1, 1), (-1, 2, -1), (1, 0, -1))


def luma_chroma_basis(like: Tensor, rows: Sequence[Sequence[float]] = LUMA_CHROMA) -> Tensor:
    """`rows` scaled to unit length, with the dtype and device of `like`."""
    basis = constant(tuple(map(tuple, rows)), like)
    return basis / basis.norm(dim=1, keepdim=True)
