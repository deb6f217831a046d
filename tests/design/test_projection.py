import pytest
import torch

from qiscfa import AtomProjection, load_atom


def test_the_result_is_feasible_and_nearest(device, feasible):
    project = AtomProjection((4, 4), tv_max=0.1)
    atoms = 1.4 * torch.rand(4, 3, 4, 4, dtype=torch.float64, device=device) - 0.2
    nearest = project(atoms)
    assert all(feasible(atom, 0.1) for atom in nearest)
    # Seen from the nearest point of a convex set, every other point lies away from the atom.
    assert ((atoms[0] - nearest[0]) * (nearest[1:] - nearest[0])).sum((1, 2, 3)).max() < 1e-7


@pytest.mark.parametrize(("cfa", "tv_max"), [("condat", None), ("sca-4x4", 0.131)])
def test_a_feasible_atom_stays(device, dtype, cfa, tv_max):
    atom = load_atom(cfa, dtype=dtype).to(device)
    projected = AtomProjection(atom.shape[1:], tv_max=tv_max).to(device, dtype)(atom)
    torch.testing.assert_close(projected, atom, atol=1e-6, rtol=0)


@pytest.mark.parametrize("options", [{}, {"tv_max": 0.08, "gamma_l": 0.6}])
def test_the_gradient_matches_finite_differences(options):
    atom = (1.6 * torch.rand(3, 3, 2, dtype=torch.float64) - 0.3).requires_grad_()
    assert torch.autograd.gradcheck(AtomProjection((3, 2), **options), atom, eps=1e-4, atol=1e-4)
