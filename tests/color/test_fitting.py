import numpy as np
import pytest
import torch
from scipy import optimize

from qiscfa import fit_color_matrix


@pytest.fixture
def problem():
    measured, roots = (
        torch.rand(8, 3, dtype=torch.float64),
        torch.randn(8, 3, 3, dtype=torch.float64),
    )
    reference = measured @ (torch.eye(3) + 0.3 * torch.randn(3, 3)).double()
    return measured, reference, 0.01 * roots @ roots.mT, 0.8 + 0.2 * torch.rand(3).double()


@pytest.mark.parametrize("mu", [0.0, 3.0, 1e3])
@pytest.mark.parametrize("keep_white", [False, True])
def test_the_matrix_is_scipys_minimum_of_eq_38(problem, mu, keep_white):
    measured, reference, noise, white = (part.numpy() for part in problem)

    def cost(values):
        m = values.reshape(3, 3)
        return (np.sum((measured @ m.T - reference) ** 2) + mu * np.sum((m @ noise @ m.T) ** 2)) / (
            1 + mu
        ) ** 0.5

    rules = [{"type": "eq", "fun": lambda values: values.reshape(3, 3) @ white - 1}] * keep_white
    best = optimize.minimize(cost, np.eye(3).ravel(), method="SLSQP", constraints=rules, tol=1e-13)
    ours = fit_color_matrix(
        *problem[:2], noise=problem[2], mu=mu, white=problem[3] if keep_white else None
    )
    np.testing.assert_allclose(ours.flatten(), best.x, atol=1e-4)


def test_it_is_batched_and_differentiable(problem, device):
    def fit(measured, reference, noise, white, mu):
        return fit_color_matrix(
            measured, reference, noise=(noise + noise.mT) / 2, mu=mu, white=white
        )

    inputs = [t.to(device).requires_grad_() for t in (*problem, torch.tensor([0.5, 20.0]).double())]
    torch.testing.assert_close(fit(*inputs)[1], fit(*inputs[:4], 20.0))
    assert torch.autograd.gradcheck(fit, inputs, fast_mode=True)
